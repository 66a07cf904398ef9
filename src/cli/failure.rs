// SPDX-License-Identifier: MPL-2.0

//! Why an input, or a part of it, has not been read.

use crate::transport::{Program, Selection};

/// Other video, by stream_type.
const VIDEO_TYPES: [(u8, &str); 6] = [
    (0x01, "MPEG-1 video"),
    (0x02, "MPEG-2 video"),
    (0x10, "MPEG-4 video"),
    (0x21, "JPEG 2000"),
    (0x33, "H.266"),
    (0xea, "VC-1"),
];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("the check was stopped before the end")]
    Stopped,
    #[error("no pictures arrive")]
    Silent,
    #[error(
        "another program receives on this port, and would lose the feed; send to a multicast address, or to a second port"
    )]
    PortInUse,
    #[error(
        "it is RTP of payload type {0}, which does not say what it holds; name it as rtp://HOST:PORT?encoding-name=H264, or H265"
    )]
    RtpPayload(u8),
    #[error("it is encrypted")]
    Encrypted,
    #[error("it does not exist ({0})")]
    Absent(String),
    /// With the limit that it has passed.
    #[error("the response does not end within {0}")]
    Endless(String),
    #[error("it has an access unit of over 512 MiB, which is more than a decoder's buffer holds")]
    Oversized,
    /// With the end of the sentence, which says where it was looked for and what was found.
    #[error("it has no H.264 or H.265 video{0}")]
    NoVideo(String),
    /// With the end of the sentence, which says what is missing.
    #[error("it is cut off at byte {0}, {1}")]
    Cut(u64, String),
    #[error("it is damaged at byte {0}, where {1}")]
    Damaged(u64, &'static str),
    #[error("a second movie begins at byte {0}, and is not checked")]
    SecondMovie(u64),
    #[error("{0} is the input, or a part of it")]
    IsOutput(String),
    #[error(
        "it has {0}, which --repair cannot keep; an elementary stream, such as out.264, leaves the container out"
    )]
    CannotKeep(&'static str),
    #[error("the result would differ from the input in {0}")]
    Differs(String),
    /// Why no conforming stream can be made of it.
    #[error("{0}")]
    Unrepairable(String),
    #[error("{0}")]
    Other(String),
}

impl Failure {
    pub fn other(reason: impl ToString) -> Self {
        Self::Other(reason.to_string())
    }

    pub fn unwritable(error: std::io::Error) -> Self {
        Self::other(format!("the output cannot be written: {error}"))
    }

    /// For a transport stream with these programs, and nothing in them to check.
    pub fn in_multiplex(programs: &[Program], Selection { program, pid, .. }: Selection) -> Self {
        if programs.is_empty() {
            return Self::NoVideo(", as no table lists its programs".to_owned());
        }
        let place = [
            program.map(|program| format!(" in program {program}")),
            pid.map(|pid| format!(" on PID {pid}")),
        ];
        let types: Vec<_> = programs.iter().filter_map(Program::stream_types).flatten().collect();
        let others: Vec<_> = VIDEO_TYPES
            .iter()
            .filter(|(kind, _)| types.contains(kind))
            .map(|&(_, name)| name)
            .collect();
        let numbers: Vec<_> = programs.iter().map(|one| one.number().to_string()).collect();
        Self::NoVideo(format!(
            "{} that can be read{}{} (its programs, for --program: {})",
            place.into_iter().flatten().collect::<String>(),
            if others.is_empty() { "" } else { ", only " },
            others.join(", "),
            numbers.join(", ")
        ))
    }

    /// For an input that has only these other kinds of video.
    pub fn only(mut others: Vec<String>) -> Self {
        others.sort();
        others.dedup();
        Self::NoVideo(if others.is_empty() {
            String::new()
        } else {
            format!(", only {}", others.join(", "))
        })
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::other(error)
    }
}
