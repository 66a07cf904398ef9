// SPDX-License-Identifier: MPL-2.0

//! A feed over RTP: video that is sent at its removal times, and G.711.

use std::collections::HashMap;

use super::feed::{self, Feed, SECONDS, VIDEO, recorded};
use super::model::Datagram;
use crate::support::SECOND;
use crate::support::encode::{Folder, X265_VBR};
use crate::support::run::Seen;
use crate::support::writer::Codec;

/// Unless its name says otherwise, each has B pictures and timing SEI.
#[derive(Clone, Copy, Debug)]
pub struct RtpVideo {
    pub codec: Codec,
    pub parameters: &'static str,
}

impl RtpVideo {
    pub const X265: Self = Self { codec: Codec::H265, parameters: X265_VBR };
    pub const X265_WITHOUT_SEI: Self =
        Self { codec: Codec::H265, parameters: "bitrate=300:keyint=40:info=0:repeat-headers=1" };
    pub const X264: Self = Self::x264(
        "nal-hrd=cbr:bitrate=600:vbv-maxrate=600:vbv-bufsize=400:keyint=25:scenecut=0:force-cfr=1:bframes=2:b-pyramid=none",
    );
    pub const X264_WITHOUT_SEI: Self = Self::x264("bitrate=200:keyint=30:scenecut=0:force-cfr=1");
    pub const X264_WITHOUT_B: Self = Self::x264(
        "nal-hrd=vbr:bitrate=200:vbv-maxrate=400:vbv-bufsize=400:keyint=25:scenecut=0:force-cfr=1:bframes=0",
    );
    pub const X264_WITHOUT_EITHER: Self = Self::x264("bitrate=200:keyint=30:bframes=0");

    const fn x264(parameters: &'static str) -> Self {
        Self { codec: Codec::H264, parameters }
    }

    pub fn is_reordered(self) -> bool {
        !self.parameters.contains("bframes=0")
    }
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
    pub fn rtp(video: RtpVideo) -> Self {
        Self::rtp_with(video, Stamps::AsEncoded)
    }

    pub fn rtp_with(RtpVideo { codec, parameters }: RtpVideo, stamps: Stamps) -> Self {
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
        let mut true_times = feed::true_times(&video, codec, &[]);
        let first = stamps.retime(video[0].pts.unwrap());
        true_times.values_mut().for_each(|time| *time = stamps.retime(*time) - first);
        true_times.extend(feed::true_times(&[], codec, &sound));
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
}
