// SPDX-License-Identifier: MPL-2.0

//! A light reading of a playlist's segments: the times of each PES packet, the NAL units before each
//! picture's first slice, and the kinds of audio.

use super::packets::{
    AudioCodec, Content, Framed, Framer, PACKET_BYTES, Packet, PesAssembler, Section, Sections,
    Stamps, Tables,
};
use super::time::{nanos, wrapped_difference};
use crate::syntax::{Codec, Kind};

/// A first slice is looked for so far into a PES packet, and so much of it is waited for.
const MAX_HEAD_BYTES: usize = 64 << 10;
const SLICE_BYTES: usize = 8;
const START_CODE: &[u8] = &[0, 0, 1];

pub(crate) enum Scanned<'a> {
    /// `position` is of its first packet, in the present segment.
    Pes {
        pid: u16,
        is_video: bool,
        pts: i64,
        dts: i64,
        position: u64,
    },
    Nal(Codec, &'a [u8]),
    /// The segment begins inside a picture.
    Remainder(Codec),
    /// With its string by RFC 6381, if that is known.
    Audio(Option<String>),
}

#[derive(Default)]
pub(crate) struct SegmentScan {
    framer: Framer,
    tables: Tables,
    /// Of the association table, and of the first program's map.
    sections: [Sections; 2],
    map_pid: u16,
    /// The first video.
    video: Option<(u16, Codec)>,
    /// The start of its latest PES packet, and up to where that has no slice. Absent once one is found.
    head: PesAssembler,
    searched: Option<usize>,
    has_begun: bool,
    /// The last DTS as coded, and across the wrap.
    clock: Option<(i64, i64)>,
    packets: u64,
}

fn audio_string(codec: AudioCodec, frame: &[u8]) -> Option<String> {
    Some(match (codec, frame) {
        (AudioCodec::Adts, [0xff, _, profile, ..]) => format!("mp4a.40.{}", (profile >> 6) + 1),
        (AudioCodec::Mpeg, _) => "mp4a.40.34".to_owned(),
        (AudioCodec::Ac3Atsc | AudioCodec::Ac3Dvb, _) => "ac-3".to_owned(),
        (AudioCodec::Eac3Atsc | AudioCodec::Eac3Dvb, _) => "ec-3".to_owned(),
        _ => return None,
    })
}

impl SegmentScan {
    /// With the data that `is_last`, the segment ends.
    pub fn push(&mut self, data: &[u8], is_last: bool, mut visit: impl FnMut(Scanned)) {
        let mut framer = std::mem::take(&mut self.framer);
        framer.push(data, is_last, |framed| {
            let Framed::Packets(packets) = framed else { return };
            for packet in packets {
                self.packets += 1;
                let may_be_table = packet.pid() == self.map_pid;
                if packet.starts_unit()
                    || may_be_table
                    || self.searched.is_some()
                    || !self.has_begun
                {
                    self.take(packet, &mut visit);
                }
            }
        });
        if is_last {
            self.end_head(&mut visit);
            (self.packets, self.has_begun) = (0, false);
        } else {
            self.framer = framer;
        }
    }

    fn take_table(&mut self, packet: Packet) {
        self.sections[usize::from(packet.pid() > 0)].take(packet, |bytes| {
            Section::read(bytes).map(|section| self.tables.take(packet.pid(), &section));
        });
        if let Some(program) = self.tables.programs().first() {
            self.map_pid = program.map_pid();
            self.video = program.videos().next().map(|video| (video.pid, video.codec));
        }
    }

    fn take(&mut self, packet: Packet, visit: &mut impl FnMut(Scanned)) {
        if packet.pid() == 0 || packet.pid() == self.map_pid {
            return self.take_table(packet);
        }
        if packet.starts_unit() {
            self.take_header(packet, visit);
        }
        let Some((_, codec)) =
            self.video.filter(|&(pid, _)| pid == packet.pid() && packet.has_payload())
        else {
            return;
        };
        if packet.starts_unit() {
            self.end_head(visit);
            self.searched = Some(0);
        } else if !self.has_begun {
            visit(Scanned::Remainder(codec));
        }
        self.has_begun = true;
        if let Some(searched) = self.searched {
            self.head.take(packet);
            let head = self.head.held();
            let end = head.len().saturating_sub(SLICE_BYTES).max(searched);
            let is_slice = |start| {
                Kind::of(codec, &head[searched + start + START_CODE.len()..]) == Kind::Slice
            };
            let is_found =
                memchr::memmem::find_iter(&head[searched..end], START_CODE).any(is_slice);
            self.searched = Some(end.saturating_sub(START_CODE.len() - 1));
            if is_found || head.len() > MAX_HEAD_BYTES {
                self.end_head(visit);
            }
        }
    }

    fn end_head(&mut self, visit: &mut impl FnMut(Scanned)) {
        if let (Some(_), Some((_, codec))) = (self.searched.take(), self.video) {
            let head = self.head.held();
            let mut starts = memchr::memmem::find_iter(head, START_CODE).peekable();
            while let Some(start) = starts.next() {
                let nal =
                    &head[start + START_CODE.len()..starts.peek().copied().unwrap_or(head.len())];
                visit(Scanned::Nal(codec, nal));
                if Kind::of(codec, nal) == Kind::Slice {
                    break;
                }
            }
        }
        self.head.clear();
    }

    fn take_header(&mut self, packet: Packet, visit: &mut impl FnMut(Scanned)) {
        let (mut pes, pid) = (PesAssembler::default(), packet.pid());
        let Some(Stamps { pts, dts }) = pes.take(packet).stamps else {
            return;
        };
        let listed = self
            .tables
            .programs()
            .iter()
            .take(1)
            .flat_map(|program| program.streams())
            .find(|stream| stream.pid == pid);
        let is_video = packet.video_start().is_some();
        match listed.map(|stream| stream.content) {
            Some(Content::Audio(codec)) => visit(Scanned::Audio(audio_string(codec, pes.held()))),
            _ if is_video => {}
            _ => return,
        }
        let time = self.clock.map_or(dts, |(coded, time)| {
            (time + wrapped_difference(dts, coded)).clamp(-1 << 52, 1 << 52)
        });
        self.clock = Some((dts, time));
        let position = self.packets * PACKET_BYTES as u64;
        visit(Scanned::Pes {
            pid,
            is_video,
            pts: nanos(time + wrapped_difference(pts, dts)),
            dts: nanos(time),
            position,
        });
    }
}
