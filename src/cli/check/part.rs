// SPDX-License-Identifier: MPL-2.0

//! One track with its engine, or one transport stream with all its videos.

use std::sync::Arc;
use std::time::Instant;

use super::{CheckOptions, Listener};
use crate::cli::failure::Failure;
use crate::cli::record::{Audio, AudioLog, Log, Name, Record, Transport};
use crate::engine::{Alignment, Engine, InputFormat, Packet, Stats};
use crate::timestamps::{UpstreamLink, UpstreamTimestamps};
use crate::transport::{self, Message, Multiplex, StreamStats, Unchecked};

struct Track {
    engine: Engine<()>,
    alignment: Alignment,
    is_discontinuous: bool,
    /// Added to running times, so that a new connection follows the last, and the latest of those.
    offset: i64,
    latest: i64,
}

enum Model {
    Track(Box<Track>),
    Multiplex(Box<Multiplex>),
}

/// What is kept of each video beside its statistics.
#[derive(Default)]
struct Video {
    log: Arc<Log>,
    /// At the last look.
    pictures: u64,
    up_until: Option<Instant>,
}

pub struct Part {
    name: Name,
    options: Arc<CheckOptions>,
    model: Model,
    videos: Vec<Video>,
    audio: Vec<Arc<AudioLog>>,
    /// Whether the connection has ended. Its statistics stand until another brings something.
    has_ended: bool,
}

fn readable_pictures(stats: &Stats) -> u64 {
    if stats.format.is_some() { stats.access_units } else { 0 }
}

impl Track {
    fn read(&mut self, mut packet: Packet) {
        let [pts, dts, arrival] = [packet.given.pts, packet.given.dts, packet.arrival]
            .map(|time| Some(time? + self.offset));
        (packet.given, packet.arrival) =
            (UpstreamTimestamps::new(pts, dts, packet.given.duration), arrival);
        packet.is_discontinuous |= std::mem::take(&mut self.is_discontinuous);
        self.latest = pts.or(dts).unwrap_or(self.latest);
        if self.alignment == Alignment::Unknown {
            self.engine.read_piece(&packet);
        } else {
            let info = self.engine.read(&packet);
            self.engine.hold((), info);
        }
    }
}

impl Part {
    fn new(name: Name, options: &Arc<CheckOptions>, model: Model) -> Self {
        Self {
            name,
            options: options.clone(),
            model,
            videos: Vec::new(),
            audio: Vec::new(),
            has_ended: false,
        }
    }

    pub fn of_track(name: Name, options: &Arc<CheckOptions>) -> Self {
        let engine = Engine::new(options.engine);
        let track = Track {
            engine,
            alignment: Alignment::Unknown,
            is_discontinuous: false,
            offset: 0,
            latest: 0,
        };
        Self::new(name, options, Model::Track(track.into()))
    }

    /// `arrival` is of its first packet, if it is live.
    pub fn of_multiplex(name: Name, options: &Arc<CheckOptions>, arrival: Option<i64>) -> Self {
        let CheckOptions { engine, selection, .. } = **options;
        let config = transport::Config {
            engine,
            selection,
            follows_moves: true,
            checks_audio: true,
            is_live: arrival.is_some(),
            origin: arrival.unwrap_or(0),
        };
        Self::new(name, options, Model::Multiplex(Multiplex::new(config).into()))
    }

    fn connected(&mut self) -> &mut Model {
        match (std::mem::take(&mut self.has_ended), &mut self.model) {
            (true, Model::Track(track)) => {
                track.engine.flush();
                track.offset = track.latest;
            }
            (true, Model::Multiplex(multiplex)) => multiplex.restart(),
            (false, _) => {}
        }
        &mut self.model
    }

    pub fn set_format(&mut self, input_format: InputFormat, link: UpstreamLink) {
        if let Model::Track(track) = self.connected() {
            track.engine.set_link(link);
            track.engine.set_input_format(input_format);
            track.alignment = input_format.alignment;
        }
    }

    pub fn read_video(&mut self, packet: Packet) {
        if let Model::Track(track) = self.connected() {
            track.read(packet);
        }
    }

    pub fn read_transport(&mut self, data: &[u8], arrival: Option<i64>, follows_loss: bool) {
        if let Model::Multiplex(multiplex) = self.connected() {
            if follows_loss {
                multiplex.note_loss();
            }
            multiplex.push(data, arrival);
        }
    }

    /// Of a playlist.
    pub fn start_segment(&mut self, is_discontinuous: bool) {
        match self.connected() {
            Model::Track(track) => track.is_discontinuous |= is_discontinuous,
            Model::Multiplex(multiplex) => multiplex.start_file(is_discontinuous),
        }
    }

    pub fn expire(&mut self, now: i64) {
        let is_due = |deadline: Option<i64>, now| {
            !self.has_ended && deadline.is_some_and(|deadline| deadline <= now)
        };
        match &mut self.model {
            Model::Track(track) if is_due(track.engine.deadline(), now + track.offset) => {
                track.engine.expire(now + track.offset)
            }
            Model::Multiplex(multiplex) if is_due(multiplex.deadline(), now) => {
                multiplex.expire(now)
            }
            _ => {}
        }
    }

    pub fn finish(&mut self) {
        match &mut self.model {
            _ if std::mem::replace(&mut self.has_ended, true) => {}
            Model::Track(track) => track.engine.finish(),
            Model::Multiplex(multiplex) => multiplex.finish(),
        }
        self.look(Instant::now());
    }

    fn video(&mut self, index: usize) -> &mut Video {
        self.videos.resize_with(self.videos.len().max(index + 1), Video::default);
        &mut self.videos[index]
    }

    /// Logs the messages that there are, and tells them.
    pub fn report(&mut self, has_siblings: bool, listener: &mut Listener) {
        let (messages, streams): (Vec<_>, _) = match &mut self.model {
            Model::Track(track) => {
                while track.engine.next_released().is_some() {}
                let messages = track.engine.take_messages().into_iter();
                (messages.map(|message| (None, Message::Video(message))).collect(), 1)
            }
            Model::Multiplex(multiplex) => {
                let messages = multiplex.take_messages().into_iter();
                (
                    messages.map(|(id, message)| (Some(id), message)).collect(),
                    multiplex.stream_count(),
                )
            }
        };
        for (stream, message) in messages {
            let is_one_of_several = has_siblings || streams > 1 || self.options.names_streams;
            listener(&Name { stream, is_one_of_several, ..self.name.clone() }, &message);
            let keeps_pictures = self.options.keeps_pictures;
            if let (Some(id), Message::Audio(_) | Message::AudioTiming(_)) = (stream, &message) {
                self.audio.resize_with(self.audio.len().max(id.index + 1), Arc::default);
                Arc::make_mut(&mut self.audio[id.index]).take(id, message, keeps_pictures);
            } else if !matches!(message, Message::Unchecked(_, Unchecked::TooMany)) {
                let log = &mut self.video(stream.map_or(0, |id| id.index)).log;
                Arc::make_mut(log).take(stream, message, keeps_pictures);
            }
        }
    }

    /// Of each video, with its index.
    fn stats(&self) -> Vec<(usize, Stats)> {
        match &self.model {
            Model::Track(track) => vec![(0, track.engine.stats())],
            Model::Multiplex(multiplex) => multiplex
                .stats()
                .streams
                .into_iter()
                .map(|stream| (stream.id.index, stream.video))
                .collect(),
        }
    }

    pub fn pictures(&self) -> u64 {
        self.stats().iter().map(|(_, stats)| readable_pictures(stats)).sum()
    }

    pub fn has_met_oversized(&self) -> bool {
        self.stats().iter().any(|(_, stats)| stats.oversized > 0)
    }

    /// Returns whether pictures have come since the last look. Their videos are then `up_until`.
    pub fn look(&mut self, up_until: Instant) -> bool {
        let mut has_new_pictures = false;
        for (index, stats) in self.stats() {
            let (video, pictures) = (self.video(index), readable_pictures(&stats));
            if std::mem::replace(&mut video.pictures, pictures) < pictures {
                (video.up_until, has_new_pictures) = (Some(up_until), true);
            }
        }
        has_new_pictures
    }

    /// For a transport stream whose tables have come, and list nothing to check.
    pub fn lack_of_video(&self) -> Option<Failure> {
        let Model::Multiplex(multiplex) = &self.model else {
            return None;
        };
        let stats = (multiplex.stream_count() == 0).then(|| multiplex.stats())?;
        stats.is_settled.then(|| Failure::in_multiplex(&stats.programs, self.options.selection))
    }

    fn record(&self, index: usize, stats: Stats) -> Record {
        let mut record = Record { stats, ..Record::blank(self.name.clone(), &self.options) };
        if let Some(video) = self.videos.get(index) {
            record.log = video.log.clone();
            let has_new_pictures = readable_pictures(&record.stats) > video.pictures;
            record.is_up =
                has_new_pictures || video.up_until.is_some_and(|until| Instant::now() <= until);
            record.is_up &= !self.has_ended;
        }
        record
    }

    pub fn records(&self) -> Vec<Record> {
        let mut stats = match &self.model {
            Model::Multiplex(multiplex) => multiplex.stats(),
            Model::Track(track) => {
                let mut record = self.record(0, track.engine.stats());
                record.reading.has_samples = track.alignment != Alignment::Unknown;
                return vec![record];
            }
        };
        // Tables often list programs that a recording has left out.
        let mut streams = std::mem::take(&mut stats.streams);
        if streams.iter().any(|stream| stream.has_packets) {
            streams.retain(|stream| stream.has_packets);
        }
        let mut audio = vec![Vec::new(); streams.len()];
        for stats in std::mem::take(&mut stats.audio) {
            let place = streams.iter().position(|stream| stream.id.program == stats.id.program);
            if let Some(own) = audio.get_mut(place.unwrap_or(0)) {
                own.push(Audio {
                    log: self.audio.get(stats.id.index).cloned().unwrap_or_default(),
                    stats,
                });
            }
        }
        let multiplex = Arc::new(stats);
        let record = |(stream, audio): (StreamStats, _)| {
            let mut record = self.record(stream.id.index, stream.video.clone());
            record.name.stream = Some(stream.id);
            Record {
                transport: Some(Transport { stream, multiplex: multiplex.clone(), audio }),
                ..record
            }
        };
        streams.into_iter().zip(audio).map(record).collect()
    }
}
