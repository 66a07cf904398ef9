// SPDX-License-Identifier: MPL-2.0

//! Says why GStreamer cannot bring an input's video.

use crate::cli::failure::Failure;

pub fn of_error(message: &gst::message::Error) -> Failure {
    match message.error().kind::<gst::StreamError>() {
        Some(gst::StreamError::TypeNotFound) => {
            Failure::other("it is not H.264 or H.265 video, nor a container that GStreamer knows")
        }
        Some(gst::StreamError::Decrypt | gst::StreamError::DecryptNokey) => Failure::Encrypted,
        _ => Failure::other(message.error().message().trim_end_matches('.')),
    }
}

/// Where to find the demuxer of a common container.
const PLUGINS: [(&str, &str); 4] = [
    ("video/mpeg", "mpegpsdemux, of the bad plugins"),
    ("application/mxf", "mxf, of the bad plugins"),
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
            return Failure::other(format!(
                "it is {name}, and the GStreamer plugin for that is not installed: {plugin}"
            ));
        }
        let names: Vec<_> = self.0.iter().map(describe).collect();
        match is_unpacked || names.is_empty() {
            true => Failure::only(names),
            false => Failure::other(format!(
                "it is {}, not H.264 or H.265 video, nor a container with a usable demuxer",
                names.join(", ")
            )),
        }
    }
}
