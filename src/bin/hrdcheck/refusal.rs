// SPDX-License-Identifier: MPL-2.0

//! Says why an input cannot be checked.

use crate::fields::Fields;

/// Why an input was not read to its end.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("the check was stopped before the end")]
    Stopped,
    #[error("it is encrypted")]
    Encrypted,
    #[error("it has an access unit of over 512 MiB, which is more than a decoder's buffer holds")]
    Oversized,
    /// With the end of the sentence, which says where it was looked for and what was found.
    #[error("it has no H.264 or H.265 video{0}")]
    NoVideo(String),
    /// Why hrdwrite has stopped.
    #[error("{0}")]
    Unwritable(String),
    #[error("{0}")]
    Other(String),
}

impl<T: Into<String>> From<T> for Failure {
    fn from(reason: T) -> Self {
        Self::Other(reason.into())
    }
}

impl Failure {
    /// An error message that `of` reads back.
    pub fn into_message(self, source: &gst::Element) -> gst::Message {
        let details = match &self {
            Self::NoVideo(rest) => Some(gst::Structure::builder("no-video").field("rest", rest)),
            _ => None,
        };
        gst::message::Error::builder(gst::StreamError::WrongType, &self.to_string())
            .details_if_some(details.map(|details| details.build()))
            .src(source)
            .build()
    }

    /// For a transport stream in which hrdtscheck has found nothing to watch.
    pub fn in_multiplex(stats: &Fields, program: Option<u16>, pid: Option<u16>) -> Self {
        let programs = stats.list("programs");
        if programs.is_empty() {
            return Self::NoVideo(", as no table lists its programs".to_owned());
        }
        let place = [
            program.map(|program| format!(" in program {program}")),
            pid.map(|pid| format!(" on PID {pid}")),
        ];
        let has = |kind: &u8| {
            programs
                .iter()
                .filter_map(|one| one.0.get("stream-types")?.as_array())
                .any(|types| types.contains(&(*kind).into()))
        };
        let others: Vec<_> =
            VIDEO_TYPES.iter().filter(|(kind, _)| has(kind)).map(|&(_, name)| name).collect();
        let numbers: Vec<_> =
            programs.iter().map(|one| one.number("program").to_string()).collect();
        Self::NoVideo(format!(
            "{} that can be read{}{} (its programs, for --program: {})",
            place.into_iter().flatten().collect::<String>(),
            if others.is_empty() { "" } else { ", only " },
            others.join(", "),
            numbers.join(", ")
        ))
    }

    pub fn of(message: &gst::message::Error) -> Self {
        let rest = message.details().and_then(|details| details.get("rest").ok());
        match (rest, message.error().kind::<gst::StreamError>()) {
            (Some(rest), _) => Self::NoVideo(rest),
            (_, Some(gst::StreamError::Encode)) => {
                Self::Unwritable(message.error().message().to_owned())
            }
            (_, Some(gst::StreamError::TypeNotFound)) => {
                "it is not H.264 or H.265 video, nor a container that GStreamer knows".into()
            }
            (_, Some(gst::StreamError::Decrypt | gst::StreamError::DecryptNokey)) => {
                Self::Encrypted
            }
            _ => message.error().message().trim_end_matches('.').into(),
        }
    }
}

/// Other video, by stream_type.
const VIDEO_TYPES: [(u8, &str); 6] = [
    (0x01, "MPEG-1 video"),
    (0x02, "MPEG-2 video"),
    (0x10, "MPEG-4 video"),
    (0x21, "JPEG 2000"),
    (0x33, "H.266"),
    (0xea, "VC-1"),
];

/// Where to find the demuxer of a common container.
const PLUGINS: [(&str, &str); 8] = [
    ("video/mpeg", "mpegpsdemux, of the bad plugins"),
    ("application/mxf", "mxf, of the bad plugins"),
    ("application/x-hls", "hls, of the bad plugins"),
    ("video/quicktime", "isomp4, of the good plugins"),
    ("video/x-matroska", "matroska, of the good plugins"),
    ("video/x-flv", "flv, of the good plugins"),
    ("video/x-msvideo", "avi, of the good plugins"),
    ("video/x-ms-asf", "asf, of the ugly plugins"),
];

/// What has been found that is of no use.
#[derive(Default)]
pub struct Leftovers(Vec<gst::Structure>);

fn describe(found: &gst::Structure) -> String {
    match (
        found.name().as_str(),
        found.get::<i32>("mpegversion"),
        found.get::<&str>("encoding-name"),
    ) {
        (name @ "video/mpeg", Ok(version), _) => format!("MPEG-{version} video ({name})"),
        (_, _, Ok(encoding)) => format!("{encoding} over RTP"),
        (name, ..) => name.to_owned(),
    }
}

impl Leftovers {
    pub fn add(&mut self, found: &gst::StructureRef) {
        self.0.push(found.to_owned());
    }

    /// `is_unpacked` if they came out of a container.
    pub fn explain(&self, is_unpacked: bool) -> Failure {
        if self.0.iter().any(|found| found.has_field("original-media-type")) {
            return Failure::Encrypted;
        }
        let plugin = |found: &gst::Structure| {
            let is_container = found.get::<bool>("systemstream").unwrap_or(true);
            PLUGINS.iter().find(|(name, _)| is_container && found.has_name(name))
        };
        if let Some((name, plugin)) = self.0.iter().find_map(plugin) {
            return format!(
                "it is {name}, and the GStreamer plugin for that is not installed: {plugin}"
            )
            .into();
        }
        let mut names: Vec<_> = self.0.iter().map(describe).collect();
        names.sort();
        names.dedup();
        match (names.join(", "), is_unpacked) {
            (names, _) if names.is_empty() => Failure::NoVideo(String::new()),
            (names, true) => Failure::NoVideo(format!(", only {names}")),
            (names, false) => format!(
                "it is {names}, not H.264 or H.265 video, nor a container with a usable demuxer"
            )
            .into(),
        }
    }
}
