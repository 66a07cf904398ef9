// SPDX-License-Identifier: MPL-2.0

//! Repairs of MP4, QuickTime and Matroska files, in which all but the video's signalling has to stay.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use gst::prelude::*;
use serde_json::Value;

use crate::page::dump_dom;
use crate::support::encode::{Folder, MOVIE, X264_CBR, decoded_hashes, run};
use crate::support::run::{pipeline, play, record};
use crate::support::writer::{CODECS, Codec};
use crate::{hrdcheck, repair, verdict};

/// All that ffprobe shows, but for the video's sizes, signalling and the positions in the file.
pub fn probe(path: &Path) -> Value {
    let flags = "-v error -show_streams -show_format -show_chapters -show_programs -show_packets -show_data_hash crc32 -of json";
    let mut all: Value =
        serde_json::from_str(&run(Command::new("ffprobe").args(flags.split(' ')).arg(path)))
            .unwrap();
    fn clean(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(clean),
            Value::Object(fields) => {
                let is_video = fields.get("codec_type").is_some_and(|kind| kind == "video");
                let of_video = [
                    "size",
                    "data_hash",
                    "bit_rate",
                    "level",
                    "extradata_size",
                    "extradata_hash",
                    "has_b_frames",
                    "refs",
                ];
                let of_file = if fields.contains_key("filename") && fields.contains_key("size") {
                    &["filename", "size", "bit_rate"][..]
                } else {
                    &["pos"]
                };
                fields.retain(|name, _| {
                    !(of_file.contains(&name.as_str())
                        || (is_video && of_video.contains(&name.as_str())))
                });
                fields.values_mut().for_each(clean);
            }
            _ => {}
        }
    }
    clean(&mut all);
    all["packets"].as_array_mut().unwrap().sort_by_key(|packet| packet["stream_index"].as_u64());
    all
}

#[track_caller]
pub fn assert_same_movie(input: &Path, output: &Path) {
    let [before, after] = [input, output].map(|path| format!("{:#}", probe(path)));
    let difference = before.lines().zip(after.lines()).find(|(before, after)| before != after);
    assert!(before == after, "{input:?}: {difference:?}");
    assert_eq!(decoded_hashes(output), decoded_hashes(input), "{input:?}");
}

/// How many pictures GStreamer decodes, from a time on.
fn played(path: &Path, from: gst::ClockTime) -> usize {
    let pipeline = pipeline(&format!(
        "filesrc location={} ! decodebin ! video/x-raw ! fakesink name=sink",
        path.display()
    ));
    let pictures = record(&pipeline.by_name("sink").unwrap().static_pad("sink").unwrap());
    pipeline.set_state(gst::State::Paused).unwrap();
    pipeline.state(gst::ClockTime::NONE).0.unwrap();
    let _ = pipeline.seek_simple(gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE, from);
    play(&pipeline);
    pictures.lock().unwrap().len()
}

/// With two audio tracks, subtitles, chapters, a timecode and a rotation, and with a level that is too low.
fn full_movie(folder: &Folder, codec: Codec) -> PathBuf {
    let subtitles = folder.save(
        "text.srt",
        b"1\n00:00:01,000 --> 00:00:02,500\nHello\n\n2\n00:00:03,000 --> 00:00:03,500\nAgain\n",
    );
    let chapters = folder.save("chapters.txt", b";FFMETADATA1\ntitle=Film\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=2\ntitle=One\n[CHAPTER]\nTIMEBASE=1/1\nSTART=2\nEND=4\ntitle=Two\n");
    let encoder = if codec == Codec::H264 {
        "libx264 -bsf:v h264_metadata=level=1"
    } else {
        "libx265 -x265-params log-level=error -tag:v hvc1 -bsf:v hevc_metadata=level=1"
    };
    let plain = folder.make("plain.mp4", &format!(
        "-f lavfi -i testsrc2=size=320x180:rate=25 -f lavfi -i sine -f lavfi -i anoisesrc -i {} -i {} -t 4 -map 0 -map 1 -map 2 -map 3 -map_metadata 4 \
         -c:v {encoder} -preset veryfast -g 25 -pix_fmt yuv420p -color_primaries bt709 -c:a:0 aac -c:a:1 ac3 -c:s mov_text -metadata:s:a:1 language=fra",
        subtitles.display(),
        chapters.display()
    ));
    folder.remux("full.mp4", &plain, "-map 0:v -map 0:a -map 0:s -metadata:s:v rotate=90")
}

#[test]
fn a_movie_comes_out_as_it_went_in_but_for_conforming_video() {
    let folder = Folder::new();
    let attachment = format!(
        "-c:s srt -attach {} -metadata:s:t mimetype=text/plain",
        folder.save("font.txt", b"font").display()
    );
    let timecode = "-timecode 01:00:00:00";
    let forms = [
        ("mp4", timecode),
        ("mp4", "-movflags faststart"),
        ("mov", timecode),
        ("mkv", &attachment),
        ("mkv", "-c:s srt -live 1"),
        ("mkv", "-c:s srt -reserve_index_space 400"),
        ("mp4", "-movflags frag_keyframe+delay_moov"),
        ("mp4", "-movflags frag_keyframe+delay_moov+omit_tfhd_offset"),
        ("mp4", "-sn -movflags dash+global_sidx+delay_moov -frag_duration 500000"),
        ("mp4", "-sn -movflags frag_keyframe"),
    ];
    for codec in CODECS {
        let source = full_movie(&folder, codec);
        for (extension, options) in forms {
            let input = folder.make(
                &format!("in.{extension}"),
                &format!(
                    "-ss 0.3 -i {} -map 0:v -map 0:a -map 0:s -c copy {options}",
                    source.display()
                ),
            );
            let (output, case) = (
                folder.path(&format!("out.{extension}")),
                format!("{codec:?} {extension} {options}"),
            );
            let summary = hrdcheck("", &input);
            assert!(
                summary.status == 1
                    && summary.out.contains(&format!("--repair repaired.{extension} ")),
                "{case}: {}",
                summary.out
            );
            let outcome = repair("", &output, &input);
            assert_eq!(outcome.status, 0, "{case}: {}", outcome.err);
            assert_same_movie(&input, &output);
            assert_eq!(verdict("", &output), (0, vec![]), "{case}");
            let raw = folder.remux(
                &format!("out.{}", if codec == Codec::H264 { "h264" } else { "hevc" }),
                &output,
                "",
            );
            assert_eq!(verdict("--resync=false --every-start", &raw), (0, vec![]), "{case}");
            let counts = [&input, &output].map(|path| played(path, 2 * gst::ClockTime::SECOND));
            assert!(counts[0] > 20 && counts[0] == counts[1], "{case}: {counts:?}");
        }
    }
}

#[test]
fn chromium_seeks_in_the_result() {
    let folder = Folder::new();
    for (name, options) in
        [("a.mp4", ""), ("b.mp4", "-movflags frag_keyframe+empty_moov"), ("c.mkv", "")]
    {
        let input = folder.make(&format!("in-{name}"), &format!("{MOVIE} {options}"));
        assert_eq!(repair("", &folder.path(name), &input).status, 0);
    }
    // The page's load waits for each video's first picture, which lies three seconds in.
    let page = folder.save("page.html", br#"<body onload="document.title = [...document.querySelectorAll('video')].map((v) => `${v.videoWidth} ${v.error}`)">
<video preload=auto src="a.mp4#t=3"></video><video preload=auto src="b.mp4#t=3"></video><video preload=auto src="c.mkv#t=3"></video>"#);
    let dom = dump_dom(&folder, page.as_os_str());
    assert!(dom.contains("<title>176 null,176 null,176 null</title>"), "{dom}");
}

#[test]
fn every_video_track_is_repaired() {
    let folder = Folder::new();
    for name in ["two.mp4", "two.mkv"] {
        let input = folder
            .make(name, &format!("{MOVIE} -map 0 -map 1 -map 0 -bsf:v h264_metadata=level=1"));
        let output = folder.path("out").with_extension(input.extension().unwrap());
        assert_eq!(
            (
                hrdcheck("", &input).status,
                repair("", &output, &input).status,
                hrdcheck("", &output).status
            ),
            (1, 0, 0)
        );
        assert_same_movie(&input, &output);
    }
}

#[test]
fn filler_is_written_only_where_the_sample_entry_allows_it() {
    let (folder, cbr) = (Folder::new(), "--cbr --bitrate 1M --cpb-size 1M");
    let (input, output) = (
        folder.make("in.mp4", &format!("{MOVIE} -x264-params {X264_CBR}")),
        folder.path("out.mp4"),
    );
    let refused = repair(cbr, &output, &input);
    assert!(
        refused.status == 2 && refused.err.contains("14496-15") && !output.exists(),
        "{}",
        refused.err
    );
    assert!(repair("", &output, &input).out.contains("VBR"));
    let in_band = folder.remux("in-band.mp4", &input, "-tag:v avc3");
    assert!(
        repair(cbr, &output, &in_band).status == 0
            && std::fs::metadata(&output).unwrap().len() > 400_000
    );
    assert_eq!(verdict("", &output).0, 0);
}

#[test]
fn what_cannot_be_kept_is_refused_by_name_and_nothing_is_written() {
    let folder = Folder::new();
    let input = folder.make("in.mp4", MOVIE);
    let key = "-encryption_scheme cenc-aes-ctr -encryption_key 00112233445566778899aabbccddeeff -encryption_kid 00112233445566778899aabbccddeeff";
    let mut external = std::fs::read(&input).unwrap();
    let last = memchr::memmem::rfind(&external, b"url ").unwrap();
    external.splice(last + 7..last + 8, [0]);
    for (flags, input, name, cause) in [
        ("", folder.remux("secret.mp4", &input, key), "out.mp4", "encrypt"),
        ("", folder.remux("hinted.mp4", &input, "-movflags rtphint"), "out.mp4", "a hint track"),
        ("", folder.save("external.mp4", &external), "out.mp4", "an external data reference"),
        ("", input.clone(), "out.mkv", "&& ffmpeg -i repaired.mp4 -map 0 -c copy"),
        ("", input.clone(), "out.mov", "&& ffmpeg -i repaired.mp4 -map 0 -c copy"),
        ("", folder.remux("in.h264", &input, ""), "out.mp4", "&& ffmpeg -i repaired.264"),
        ("--framerate 30", input.clone(), "out.mp4", "--framerate"),
        ("--muxrate 1M", input.clone(), "out.mp4", "--muxrate"),
    ] {
        let outcome = repair(flags, &folder.path(name), &input);
        assert!(
            outcome.status == 2 && outcome.err.contains(cause) && !folder.path(name).exists(),
            "{cause}: {}",
            outcome.err
        );
    }
    assert!(
        std::fs::read_dir(folder.path("")).unwrap().all(|entry| !entry
            .unwrap()
            .file_name()
            .to_string_lossy()
            .starts_with('.'))
    );
}

#[test]
fn offsets_that_grow_past_four_gibibytes_get_a_wider_table() {
    let folder = Folder::new();
    let small = folder.make("small.mp4", MOVIE);
    let mut data = std::fs::read(&small).unwrap();
    let [mdat, moov] =
        [b"mdat", b"moov"].map(|kind| memchr::memmem::find(&data, kind).unwrap() - 4);
    // A hole puts the end of the samples just below the bound.
    let hole = u32::MAX - moov as u32;
    for table in
        memchr::memmem::find_iter(&data[moov..], b"stco").map(|at| moov + at).collect::<Vec<_>>()
    {
        let count = u32::from_be_bytes(*data[table + 8..].first_chunk().unwrap()) as usize;
        for offset in &mut data[table + 12..].as_chunks_mut().0[..count] {
            *offset = (u32::from_be_bytes(*offset) + hole).to_be_bytes();
        }
    }
    let (input, output) = (
        folder.save("in.mp4", &[&data[..mdat], &hole.to_be_bytes(), b"free"].concat()),
        folder.path("out.mp4"),
    );
    std::fs::File::options()
        .write(true)
        .open(&input)
        .unwrap()
        .write_all_at(&data[mdat..], mdat as u64 + u64::from(hole))
        .unwrap();
    assert_eq!(repair("", &output, &input).status, 0);
    assert_same_movie(&input, &output);
}
