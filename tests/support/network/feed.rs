// SPDX-License-Identifier: MPL-2.0

//! Encodes a feed, and cuts it into datagrams with the times at which they are sent.

use std::collections::HashMap;

use gst::prelude::*;

use super::model::Datagram;
use crate::support::encode::Folder;
use crate::support::run::{Seen, pipeline, play, record};
use crate::support::writer::Codec;
use crate::support::{SECOND, mux};

const VIDEO: &str = "testsrc2=size=176x144:rate=25,noise=alls=12:allf=t";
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
fn recorded<const N: usize>(description: &str, names: [&str; N]) -> [Vec<Seen>; N] {
    let pipeline = pipeline(description);
    let records =
        names.map(|name| record(&pipeline.by_name(name).unwrap().static_pad("sink").unwrap()));
    play(&pipeline);
    records.map(|record| record.lock().unwrap().clone())
}

fn true_times(video: &[Seen], codec: Codec, audio: &[Seen]) -> HashMap<Vec<u8>, i64> {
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

/// What an RTP sender does with its pictures' times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stamps {
    AsEncoded,
    /// It sends 30 pictures in the time that 25 declare.
    Faster,
    /// Every ninth picture lasts three times as long as it declares.
    Skipping,
    /// It stamps packets with their DTS.
    InDecodingOrder,
}

impl Stamps {
    fn retime(self, time: i64) -> i64 {
        const FRAME: i64 = SECOND / 25;
        match self {
            Self::AsEncoded | Self::InDecodingOrder => time,
            Self::Faster => time * 25 / 30,
            Self::Skipping => time + time / (9 * FRAME) * 2 * FRAME,
        }
    }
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

    /// x265 with B pictures, sent at its removal times, and G.711.
    pub fn rtp() -> Self {
        Self::rtp_with(Codec::H265, Codec::H265.vbr(), Stamps::AsEncoded)
    }

    pub fn rtp_with(codec: Codec, parameters: &str, stamps: Stamps) -> Self {
        let (folder, number) = (Folder::new(), codec.number());
        let frames = 25 * SECONDS * SECONDS * SECOND / stamps.retime(SECONDS * SECOND);
        let path = folder.encode_source(codec, VIDEO, frames as usize, parameters);
        let parser =
            format!("h{number}parse ! video/x-h{number},stream-format=byte-stream,alignment=au");
        let [video, video_packets, sound, sound_packets] = recorded(
            &format!(
                "filesrc location={} ! {parser} ! hrdsched ! rtph{number}pay name=video config-interval=-1 ! identity ! fakesink name=video-packets \
 audiotestsrc wave=white-noise samplesperbuffer=160 num-buffers={} ! audio/x-raw,rate=8000,channels=1 ! mulawenc \
 ! rtppcmupay name=audio ! identity ! fakesink name=audio-packets",
                path.display(),
                50 * SECONDS
            ),
            ["video", "video-packets", "audio", "audio-packets"],
        );
        let removals: HashMap<_, _> =
            video.iter().map(|seen| (seen.pts, seen.dts.unwrap())).collect();
        let datagram = |port, time, seen: &Seen| Datagram {
            time,
            port,
            data: seen.buffer.map_readable().unwrap().to_vec(),
        };
        let video_datagram = |seen: &Seen| {
            let (pts, dts) = (seen.pts.unwrap(), removals[&seen.pts]);
            let mut datagram = datagram(0, stamps.retime(dts), seen);
            let stamp = stamps.retime(if stamps == Stamps::InDecodingOrder { dts } else { pts });
            datagram.data[4..8].copy_from_slice(&((stamp * 90_000 / SECOND) as u32).to_be_bytes());
            datagram
        };
        let mut datagrams: Vec<_> = video_packets
            .iter()
            .map(video_datagram)
            .chain(sound_packets.iter().map(|seen| datagram(1, seen.pts.unwrap(), seen)))
            .collect();
        datagrams.sort_by_key(|datagram| datagram.time);
        // Without RTCP, a receiver takes the first packets of the two streams to belong together.
        let mut true_times = true_times(&video, codec, &[]);
        let first = stamps.retime(video[0].pts.unwrap());
        true_times.values_mut().for_each(|time| *time = stamps.retime(*time) - first);
        true_times.extend(self::true_times(&[], codec, &sound));
        assert!(datagrams.last().unwrap().time < (SECONDS + 1) * SECOND);
        let socket = |caps: &str, rest: &str| {
            (format!("application/x-rtp,{caps}"), format!("rtpjitterbuffer ! {rest}"))
        };
        let sockets = vec![
            socket(
                &format!("media=video,encoding-name=H{number},clock-rate=90000"),
                &format!("rtph{number}depay ! {parser}"),
            ),
            socket(
                "media=audio,payload=0,clock-rate=8000",
                "rtppcmudepay ! fakesink name=audio sync=false async=false",
            ),
        ];
        Self { datagrams, codec, sockets, true_times, switch_at: None }
    }

    /// Sets that of its jitter buffers.
    pub fn with_latency(mut self, milliseconds: u32) -> Self {
        for (_, elements) in &mut self.sockets {
            *elements = elements.replacen(" !", &format!(" latency={milliseconds} !"), 1);
        }
        self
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
