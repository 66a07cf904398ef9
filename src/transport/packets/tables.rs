// SPDX-License-Identifier: MPL-2.0

//! The program association and program map tables, as far as they concern the buffers of the T-STD.

use mpeg2ts_reader::descriptor::{Descriptor, DescriptorError};
use mpeg2ts_reader::psi::pat::{PatSection, ProgramDescriptor};
use mpeg2ts_reader::psi::pmt::{PmtSection, StreamInfo};

use super::sections::Section;
use crate::syntax::Codec;

/// More than any satellite or cable multiplex has.
const MAX_PROGRAMS: usize = 1024;

/// What a program map says of a video stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listing {
    pub program: u16,
    pub pid: u16,
    pub pcr_pid: u16,
    pub codec: Codec,
    pub has_still_pictures: bool,
    /// hrd_management_valid_flag, and target_schedule_idx if there is one.
    pub is_managed: bool,
    pub schedule: Option<u8>,
    /// The PID that carries the upper temporal sub-layers of an H.265 stream apart.
    pub sub_layers: Option<u16>,
}

/// The kinds of audio that a program map tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AudioCodec {
    Mpeg,
    Adts,
    Latm,
    Ac3Atsc,
    Ac3Dvb,
    Eac3Atsc,
    Eac3Dvb,
    /// One whose frames and buffers are not known here.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::transport) enum Content {
    Video(Listing),
    Audio(AudioCodec),
    DvbSubtitles,
    Other,
}

/// An entry of a program map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::transport) struct ElementaryStream {
    pub program: u16,
    pub pid: u16,
    pub pcr_pid: u16,
    pub stream_type: u8,
    pub content: Content,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Program {
    number: u16,
    map_pid: u16,
    /// The section of the association table that lists it.
    section: u8,
    /// Absent until its map has come.
    streams: Option<Vec<ElementaryStream>>,
}

impl Program {
    pub fn number(&self) -> u16 {
        self.number
    }

    pub fn has_map(&self) -> bool {
        self.streams.is_some()
    }

    pub fn stream_types(&self) -> Option<impl Iterator<Item = u8>> {
        Some(self.streams.as_ref()?.iter().map(|stream| stream.stream_type))
    }

    pub fn map_pid(&self) -> u16 {
        self.map_pid
    }

    pub(in crate::transport) fn streams(&self) -> impl Iterator<Item = &ElementaryStream> {
        self.streams.iter().flatten()
    }

    pub(in crate::transport) fn videos(&self) -> impl Iterator<Item = &Listing> {
        self.streams().filter_map(|stream| match &stream.content {
            Content::Video(listing) => Some(listing),
            _ => None,
        })
    }
}

/// A descriptor with its tag and length.
struct Raw<'a>(&'a [u8]);

impl<'a> Descriptor<'a> for Raw<'a> {
    fn from_bytes(bytes: &'a [u8]) -> Result<Self, DescriptorError> {
        Ok(Self(bytes))
    }
}

fn listing(info: &StreamInfo, map: &PmtSection, program: u16) -> Option<Listing> {
    let codec = match info.stream_type().into() {
        0x1bu8 => Codec::H264,
        0x24 => Codec::H265,
        _ => return None,
    };
    let is_sub_layers =
        |other: &StreamInfo| codec == Codec::H265 && u8::from(other.stream_type()) == 0x25;
    let mut listing = Listing {
        program,
        pid: info.elementary_pid().into(),
        pcr_pid: map.pcr_pid().into(),
        sub_layers: map.streams().find(is_sub_layers).map(|other| other.elementary_pid().into()),
        codec,
        has_still_pictures: false,
        is_managed: false,
        schedule: None,
    };
    for Raw(descriptor) in info.descriptors().map_while(Result::ok) {
        match *descriptor {
            // The video descriptors of AVC and HEVC.
            [40, _, _, _, _, flags, ..] => listing.has_still_pictures = flags & 0x80 != 0,
            [56, _, ref body @ ..] => {
                listing.has_still_pictures = body.get(12).is_some_and(|flags| flags & 0x40 != 0)
            }
            // Their timing and HRD descriptors.
            [42, _, flags, ..] => listing.is_managed = flags & 0x80 != 0,
            [63, _, 3, flags, ..] => {
                listing.is_managed = flags & 0x80 != 0;
                listing.schedule = (flags & 0x40 == 0).then_some(flags >> 1 & 0x1f);
            }
            _ => {}
        }
    }
    Some(listing)
}

/// What the descriptors say of a PES stream of private data.
fn private_content(descriptor: Raw) -> Option<Content> {
    Some(match descriptor.0 {
        [0x6a, ..] => Content::Audio(AudioCodec::Ac3Dvb),
        [0x7a, ..] => Content::Audio(AudioCodec::Eac3Dvb),
        [0x59, ..] => Content::DvbSubtitles,
        // DTS; DTS-HD and AC-4; Opus, AES3 and DTS by their registrations.
        [0x7b, ..] | [0x7f, _, 0x0e | 0x15, ..] => Content::Audio(AudioCodec::Other),
        [5, _, name @ ..]
            if [&b"Opus"[..], b"BSSD", b"DTS"].iter().any(|known| name.starts_with(known)) =>
        {
            Content::Audio(AudioCodec::Other)
        }
        _ => return None,
    })
}

fn content(info: &StreamInfo, map: &PmtSection, program: u16) -> Content {
    // Blu-ray has stream types and buffers of its own.
    let is_bluray = || {
        map.descriptors()
            .map_while(Result::ok)
            .any(|Raw(descriptor)| matches!(descriptor, [5, _, b'H', b'D', b'M', b'V', ..]))
    };
    Content::Audio(match info.stream_type().into() {
        3u8 | 4 => AudioCodec::Mpeg,
        0x0f => AudioCodec::Adts,
        0x11 => AudioCodec::Latm,
        0x80..=0x86 | 0xa1 | 0xa2 if is_bluray() => AudioCodec::Other,
        0x81 => AudioCodec::Ac3Atsc,
        0x87 => AudioCodec::Eac3Atsc,
        0x1c | 0x2d | 0x2e | 0xc1 | 0xc2 | 0xcf => AudioCodec::Other,
        6 => {
            return info
                .descriptors()
                .map_while(Result::ok)
                .find_map(private_content)
                .unwrap_or(Content::Other);
        }
        _ => return listing(info, map, program).map_or(Content::Other, Content::Video),
    })
}

#[derive(Default)]
pub(in crate::transport) struct Tables {
    /// The transport stream's id and the version of its association table.
    edition: Option<(u16, u8)>,
    programs: Vec<Program>,
    associations: u64,
    has_too_many: bool,
}

impl Tables {
    pub fn programs(&self) -> &[Program] {
        &self.programs
    }

    pub fn has_program(&self, number: u16) -> bool {
        self.programs.iter().any(|program| program.number == number)
    }

    /// How often the association table has come.
    pub fn associations(&self) -> u64 {
        self.associations
    }

    /// Whether programs have been passed over.
    pub fn has_too_many(&self) -> bool {
        self.has_too_many
    }

    /// The PIDs that carry tables.
    pub fn pids(&self) -> impl Iterator<Item = u16> {
        self.programs.iter().map(|program| program.map_pid).chain([0])
    }

    /// Returns whether anything has changed.
    pub fn take(&mut self, pid: u16, section: &Section) -> bool {
        match (pid, section.table) {
            (0, 0) => self.associate(section),
            (_, 2) => self.map(pid, section).is_some(),
            _ => false,
        }
    }

    fn associate(&mut self, section: &Section) -> bool {
        self.associations += u64::from(section.number == 0);
        let edition = Some((section.extension, section.version));
        let is_same_edition = std::mem::replace(&mut self.edition, edition) == edition;
        let stays = |program: &&Program| is_same_edition && program.section != section.number;
        let mut programs: Vec<_> = self.programs.iter().filter(stays).cloned().collect();
        for entry in PatSection::new(section.body).programs() {
            if let ProgramDescriptor::Program { program_number: number, pid } = entry
                && programs.iter().all(|program| program.number != number)
            {
                if programs.len() == MAX_PROGRAMS {
                    self.has_too_many = true;
                    break;
                }
                let known = self.programs.iter().find(|program| program.number == number);
                programs.push(Program {
                    number,
                    map_pid: pid.into(),
                    section: section.number,
                    ..known.cloned().unwrap_or_default()
                });
            }
        }
        programs.sort_by_key(|program| program.section);
        std::mem::replace(&mut self.programs, programs) != self.programs
    }

    fn map(&mut self, pid: u16, section: &Section) -> Option<()> {
        let program = self
            .programs
            .iter_mut()
            .find(|program| (program.number, program.map_pid) == (section.extension, pid))?;
        let map = PmtSection::from_bytes(section.body).ok()?;
        let stream = |info: StreamInfo| ElementaryStream {
            program: program.number,
            pid: info.elementary_pid().into(),
            pcr_pid: map.pcr_pid().into(),
            stream_type: info.stream_type().into(),
            content: content(&info, &map, program.number),
        };
        let new = Program { streams: Some(map.streams().map(stream).collect()), ..*program };
        (*program != new).then(|| *program = new)
    }
}
