// SPDX-License-Identifier: MPL-2.0

//! Encodes a feed, and cuts it into datagrams with the times at which they are sent.

use std::collections::HashMap;

use gst::prelude::*;

use super::model::Datagram;
use crate::support::encode::Folder;
use crate::support::mux;
use crate::support::run::{Seen, pipeline, play, record};
use crate::support::writer::Codec;

pub(super) const VIDEO: &str = "testsrc2=size=176x144:rate=25,noise=alls=12:allf=t";
pub const SECONDS: i64 = 14;

pub struct Feed {
    pub datagrams: Vec<Datagram>,
    pub(super) codec: Codec,
    /// For each socket: its caps, and the elements from there to the parser or the audio's end.
    pub(super) sockets: Vec<(String, String)>,
    /// The sender's PTS of each picture and each piece of audio.
    pub(super) true_times: HashMap<Vec<u8>, i64>,
    /// When the receiver's `input-selector` changes to its second socket.
    pub(super) switch_at: Option<i64>,
}

/// Bytes that tell a buffer from the others, and that no container changes: the start of its first
/// slice, or of its audio.
pub(super) fn identity(seen: &Seen, codec: Option<Codec>) -> Vec<u8> {
    let data = seen.buffer.map_readable().unwrap();
    let is_slice = |unit: &[u8]| {
        unit[..3] == [0, 0, 1]
            && match codec {
                Some(Codec::H264) => matches!(unit[3] & 0x1f, 1 | 5),
                Some(Codec::H265) => unit[3] >> 1 < 32,
                None => false,
            }
    };
    let start = data.windows(4).position(is_slice).unwrap_or(0);
    data[start..].iter().take(400).copied().collect()
}

/// What passes some named elements of a pipeline.
pub(super) fn recorded<const N: usize>(description: &str, names: [&str; N]) -> [Vec<Seen>; N] {
    let pipeline = pipeline(description);
    let records =
        names.map(|name| record(&pipeline.by_name(name).unwrap().static_pad("sink").unwrap()));
    play(&pipeline);
    records.map(|record| record.lock().unwrap().clone())
}

pub(super) fn true_times(video: &[Seen], codec: Codec, audio: &[Seen]) -> HashMap<Vec<u8>, i64> {
    let all =
        video.iter().map(|seen| (seen, Some(codec))).chain(audio.iter().map(|seen| (seen, None)));
    all.filter_map(|(seen, codec)| Some((identity(seen, codec), seen.pts?))).collect()
}

/// Seven packets each, sent when the PCRs say.
fn transport_datagrams(multiplex: &[u8]) -> Vec<Datagram> {
    let packets = multiplex.as_chunks::<188>().0;
    let pcrs: Vec<_> = (0i64..)
        .zip(packets)
        .filter_map(|(index, packet)| Some((index, mux::pcr(packet)?)))
        .collect();
    let datagram = |(index, packets): (i64, &[mux::Packet])| {
        let index = 7 * index;
        let after = pcrs.partition_point(|pcr| pcr.0 <= index).clamp(1, pcrs.len() - 1);
        let [(from, early), (to, late)] = [pcrs[after - 1], pcrs[after]];
        let ticks = early - pcrs[0].1 + (late - early) * (index - from) / (to - from);
        Datagram { time: ticks.max(0) * 1000 / 27, port: 0, data: packets.concat() }
    };
    (0..).zip(packets.chunks(7)).map(datagram).collect()
}

impl Feed {
    /// x264 at a constant 500 kbit/s with AAC, multiplexed by FFmpeg.
    pub fn transport() -> Self {
        Self::transport_with(":nal-hrd=cbr", "-c:a aac")
    }

    /// `encoder` follows x264's other parameters, and `options` to FFmpeg.
    pub fn transport_with(encoder: &str, options: &str) -> Self {
        let folder = Folder::new();
        let path = folder.make("feed.ts", &format!(
"-f lavfi -i {VIDEO} -f lavfi -i anoisesrc=seed=1 -t {SECONDS} -c:v libx264 -preset veryfast -threads 1 \
 -x264-params bitrate=500:vbv-maxrate=500:vbv-bufsize=500:keyint=25:scenecut=0:force-cfr=1{encoder}  {options}"));
        let audio = "demux. ! audio/mpeg ! fakesink name=audio sync=false async=false";
        let [video, sound] = recorded(&format!(
"filesrc location={} ! tsdemux name=demux ! h264parse ! fakesink name=video async=false {audio}", path.display())
.replace(audio, if options.contains("-an") { "fakesrc num-buffers=0 ! fakesink name=audio" } else { audio }), ["video", "audio"]);
        Self {
            datagrams: transport_datagrams(&std::fs::read(path).unwrap()),
            codec: Codec::H264,
            sockets: vec![(
                "video/mpegts,systemstream=true".into(),
                format!("tsdemux name=demux {audio} demux. ! h264parse"),
            )],
            true_times: true_times(&video, Codec::H264, &sound),
            switch_at: None,
        }
    }

    /// Two transport streams, of which the second begins `lag` after the first.
    pub fn switched(first: &Self, second: &Self, lag: i64, switch_at: i64) -> Self {
        let later = second.datagrams.iter().map(|datagram| Datagram {
            time: datagram.time + lag,
            port: 1,
            ..datagram.clone()
        });
        let mut datagrams: Vec<_> = first.datagrams.iter().cloned().chain(later).collect();
        datagrams.sort_by_key(|datagram| datagram.time);
        let (caps, elements) = first.sockets[0].clone();
        let sockets = vec![
            (
                caps.clone(),
                format!(
                    "{elements} name=parser0 ! input-selector name=selector sync-streams=false"
                ),
            ),
            (caps, "tsdemux ! h264parse name=parser1 ! selector.".into()),
        ];
        Self {
            datagrams,
            codec: first.codec,
            sockets,
            true_times: first.true_times.clone(),
            switch_at: Some(switch_at),
        }
    }

    pub fn is_rtp(&self) -> bool {
        self.sockets[0].0.contains("rtp")
    }
}
