// SPDX-License-Identifier: MPL-2.0

//! Says why there is no video to check.

pub const NO_VIDEO: &str = "it has no H.264 or H.265 video";
pub const ENCRYPTED: &str = "it is encrypted";

/// Where to find the demuxer of a common container.
const PLUGINS: [(&str, &str); 9] = [
    ("video/mpegts", "mpegtsdemux, of the bad plugins"),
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
    pub fn explain(&self, is_unpacked: bool) -> String {
        if self.0.iter().any(|found| found.has_field("original-media-type")) {
            return ENCRYPTED.to_owned();
        }
        let plugin = |found: &gst::Structure| {
            let is_container = found.get::<bool>("systemstream").unwrap_or(true);
            PLUGINS.iter().find(|(name, _)| is_container && found.has_name(name))
        };
        if let Some((name, plugin)) = self.0.iter().find_map(plugin) {
            return format!(
                "it is {name}, and the GStreamer plugin for that is not installed: {plugin}"
            );
        }
        let mut names: Vec<_> = self.0.iter().map(describe).collect();
        names.sort();
        names.dedup();
        match (names.join(", "), is_unpacked) {
            (names, _) if names.is_empty() => NO_VIDEO.to_owned(),
            (names, true) => format!("{NO_VIDEO}, only {names}"),
            (names, false) => format!(
                "it is {names}, not H.264 or H.265 video, nor a container with a usable demuxer"
            ),
        }
    }
}
