// SPDX-License-Identifier: MPL-2.0

//! Real streams, from x264 and x265 through FFmpeg.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::writer::Codec;

pub const X264_CBR: &str =
    "nal-hrd=cbr:bitrate=256:vbv-maxrate=256:vbv-bufsize=256:keyint=30:scenecut=0:force-cfr=1";
pub const X264_VBR: &str =
    "nal-hrd=vbr:bitrate=200:vbv-maxrate=400:vbv-bufsize=400:keyint=30:scenecut=0:force-cfr=1";
pub const X265_VBR: &str = "hrd=1:bitrate=200:vbv-maxrate=400:vbv-bufsize=400:keyint=30:min-keyint=30:scenecut=0:open-gop=0:repeat-headers=1:info=0";

/// 30000/1001 frames a second.
pub const FRAME: f64 = 1001e9 / 30000.0;
/// 100 pictures of H.264 in groups of 25, at 25 a second, and the same with sound.
pub const VIDEO: &str =
    "-f lavfi -i testsrc2=size=176x144:rate=25 -t 4 -c:v libx264 -preset veryfast -g 25";
pub const MOVIE: &str = "-f lavfi -i testsrc2=size=176x144:rate=25 -f lavfi -i sine=r=48000 -t 4 -c:v libx264 -preset veryfast -g 25 -c:a aac";

pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn ffmpeg(arguments: &str, output: &Path) {
    run(Command::new("ffmpeg")
        .args(["-v", "error", "-nostdin", "-y"])
        .args(arguments.split_whitespace())
        .arg(output));
}

impl Codec {
    pub fn number(self) -> &'static str {
        if self == Codec::H264 { "264" } else { "265" }
    }

    pub fn vbr(self) -> &'static str {
        if self == Codec::H264 { X264_VBR } else { X265_VBR }
    }
}

/// A folder of files that goes with the test.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn save(&self, name: &str, data: &[u8]) -> PathBuf {
        std::fs::write(self.path(name), data).unwrap();
        self.path(name)
    }

    /// Encodes a test pattern to a raw stream. FFmpeg options may follow `parameters` after a space.
    pub fn encode(&self, codec: Codec, frames: usize, parameters: &str) -> PathBuf {
        self.encode_source(codec, "testsrc2=size=256x160:rate=30000/1001", frames, parameters)
    }

    /// Two seconds of H.264 with sound, in the container that `name` ends in.
    pub fn programme(&self, name: &str) -> PathBuf {
        let sources = "-f lavfi -i testsrc2=size=256x160:rate=25 -f lavfi -i sine -t 2";
        ffmpeg(
            &format!("{sources} -pix_fmt yuv420p -c:v libx264 -preset veryfast -c:a aac"),
            &self.path(name),
        );
        self.path(name)
    }

    /// Has FFmpeg write a file.
    pub fn make(&self, name: &str, arguments: &str) -> PathBuf {
        ffmpeg(arguments, &self.path(name));
        self.path(name)
    }

    /// Copies the streams of a file into the container that `name` ends in.
    pub fn remux(&self, name: &str, input: &Path, options: &str) -> PathBuf {
        self.make(name, &format!("-i {} -c copy {options}", input.display()))
    }

    pub fn encode_source(
        &self,
        codec: Codec,
        source: &str,
        frames: usize,
        parameters: &str,
    ) -> PathBuf {
        let number = codec.number();
        let (format, quiet) = if codec == Codec::H264 {
            ("h264", "")
        } else {
            ("hevc", "log-level=error:frame-threads=1:")
        };
        let path = self.path(&format!("encoded.{number}"));
        let encoder = format!(
            "-c:v libx{number} -preset veryfast -threads 1 -x{number}-params {quiet}{parameters}"
        );
        ffmpeg(
            &format!(
                "-f lavfi -i {source} -frames:v {frames} -pix_fmt yuv420p {encoder} -f {format}"
            ),
            &path,
        );
        path
    }
}

/// The times in seconds of the frames that FFmpeg decodes from a file, in the order of output.
pub fn decoded_times(path: &Path) -> Vec<f64> {
    let arguments = "-v error -select_streams v -show_entries frame=best_effort_timestamp_time -of default=nw=1:nk=1";
    let text = run(Command::new("ffprobe").args(arguments.split(' ')).arg(path));
    text.lines().map(|line| line.parse().unwrap_or(f64::NAN)).collect()
}

/// The start of a pipeline that reads a file, up to and including its parser.
pub fn reader(path: &Path, codec: Codec) -> String {
    let demuxer = match path.extension().and_then(|extension| extension.to_str()) {
        Some("ts") => "tsdemux ! ",
        Some("mp4") => "qtdemux ! ",
        Some("mkv") => "matroskademux ! ",
        Some("flv") => "flvdemux ! ",
        _ => "",
    };
    format!("filesrc location=\"{}\" ! {demuxer}h{}parse", path.display(), codec.number())
}

/// A hash of each picture that FFmpeg decodes from a file, in the order of output.
pub fn decoded_hashes(path: &Path) -> Vec<String> {
    let flags = "-map 0:v:0 -fps_mode passthrough -autoscale 0 -f framemd5 -";
    let text = run(Command::new("ffmpeg")
        .args(["-v", "error", "-nostdin", "-threads", "1", "-i"])
        .arg(path)
        .args(flags.split(' ')));
    text.lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.rsplit(' ').next().unwrap().to_owned())
        .collect()
}

/// What FFmpeg reads in every header of a file, all of which it has to be able to.
pub fn traced_headers(path: &Path) -> String {
    let flags = "-map 0:v:0 -c copy -bsf:v trace_headers -f null -";
    let output = Command::new("ffmpeg")
        .args(["-v", "level+info", "-nostdin", "-i"])
        .arg(path)
        .args(flags.split(' '))
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stderr).into_owned();
    let complaint =
        text.lines().find(|line| line.contains("trace_headers @") && line.contains("[error]"));
    assert!(
        output.status.success() && complaint.is_none(),
        "{}: {complaint:?} {:?}",
        path.display(),
        text.lines().last()
    );
    text
}

/// How many packets of video FFmpeg finds in a file, whatever its edit list says.
pub fn packet_count(path: &Path) -> u64 {
    let arguments = "-v quiet -select_streams v:0 -count_packets -show_entries stream=nb_read_packets -of csv=p=0";
    let is_movie = path.extension().is_some_and(|extension| extension == "mp4");
    let editing = if is_movie { &["-ignore_editlist", "1"][..] } else { &[] };
    let text = run(Command::new("ffprobe").args(editing).args(arguments.split(' ')).arg(path));
    text.split([',', '\n']).next().unwrap().parse().unwrap()
}
