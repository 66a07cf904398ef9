// SPDX-License-Identifier: MPL-2.0

//! What x264 and x265 really write.

use crate::support::encode::{FRAME, Folder, X264_CBR, X264_VBR, X265_VBR, decoded_times, reader};
use crate::support::run::{Fields, launch};
use crate::support::steps;
use crate::support::writer::{CODECS, Codec};

#[test]
fn twenty_minutes_of_low_rate_cbr_raise_nothing_in_either_format() {
    let folder = Folder::new();
    let parameters = "nal-hrd=cbr:bitrate=64:vbv-maxrate=64:vbv-bufsize=64:keyint=50:force-cfr=1";
    let path =
        folder.encode_source(Codec::H264, "testsrc2=size=96x64:rate=25", 20 * 60 * 25, parameters);
    for (format, properties) in
        [("byte-stream", ""), ("avc", ""), ("byte-stream", "resync=false every-start=true")]
    {
        let run = launch(&format!(
            "{} ! video/x-h264,stream-format={format} ! hrdsched {properties} ! fakesink",
            reader(&path, Codec::H264)
        ));
        run.assert_clean();
        assert_eq!((run.causes(), run.stats.text("byte-count")), (vec!["signalling"], "exact"));
        assert_eq!(run.dts().last(), Some(&(29_999 * 40_000_000)));
    }
}

fn assert_clean_and_regular(codec: Codec, base: &str, variants: &[&str]) {
    let folder = Folder::new();
    for variant in variants {
        println!("{variant}");
        let path = folder.encode(codec, 90, &format!("{base}{variant}"));
        let run =
            launch(&format!("{} ! hrdsched every-start=true ! fakesink", reader(&path, codec)));
        run.assert_clean();
        run.assert_unharmed();
        assert_eq!((run.stats.text("source"), run.stats.number("breaks")), ("sei", 0));
        assert!(steps(run.sorted_pts()).iter().all(|&step| (step as f64 - FRAME).abs() < 1.0));
    }
}

#[test]
fn x264_vbr_conforms_however_it_is_set_up() {
    let variants = [
        " -preset ultrafast",
        " -preset medium",
        " -preset veryslow",
        " -tune zerolatency",
        " -profile:v baseline",
        ":b-pyramid=none:bframes=5:b-adapt=0",
        ":b-pyramid=strict:bframes=3:b-adapt=0",
        ":b-pyramid=normal:bframes=8:b-adapt=0:ref=4",
        ":open-gop=1:b-adapt=0:keyint=32",
        ":open-gop=1:b-pyramid=none",
        ":open-gop=1:bluray-compat=1:slices=4:aud=1",
        ":tff=1 -vf setfield=tff",
        ":intra-refresh=1:bframes=0",
        ":keyint=1",
        ":weightp=2:ref=6:cqm=jvt -pix_fmt yuv444p",
        " -pix_fmt yuv422p10le",
    ];
    assert_clean_and_regular(Codec::H264, X264_VBR, &variants);
}

/// x264 makes room for a delayed B picture with marking operations in the P picture before it, and
/// writes none in an I picture. Four references and the waiting B picture are then five frames.
#[test]
fn x264_really_overflows_the_dpb_with_a_lone_b_picture_before_an_open_gop() {
    let folder = Folder::new();
    let path = folder.encode(Codec::H264, 40, &format!("{X264_VBR}:open-gop=1:b-adapt=0"));
    let run = launch(&format!("{} ! hrdsched ! fakesink", reader(&path, Codec::H264)));
    run.assert_faults(&[("dpb-overflow", 30)]);
    assert_eq!(
        ["fullness", "size"].map(|field| run.named("hrd-overflow")[0].number(field)),
        [5, 4]
    );
}

#[test]
fn x265_vbr_conforms_however_it_is_set_up() {
    let variants = [
        " -preset ultrafast",
        " -preset medium",
        " -tune zerolatency",
        ":info=1:aud=1",
        ":b-pyramid=0:bframes=3:b-adapt=0",
        ":bframes=8:b-adapt=0:ref=4",
        ":open-gop=1:b-adapt=0",
        ":temporal-layers=1:b-adapt=0",
        ":radl=2:b-adapt=0",
        ":interlace=tff",
        ":slices=2:ctu=32:scaling-list=default",
        " -pix_fmt yuv422p10le",
    ];
    assert_clean_and_regular(Codec::H265, X265_VBR, &variants);
}

#[test]
fn a_raw_stream_muxes_to_mp4_and_decodes_with_even_times() {
    let folder = Folder::new();
    let muxed = folder.path("muxed.mp4");
    for (codec, parameters) in
        CODECS.into_iter().flat_map(|codec| [(codec, codec.vbr()), (codec, "keyint=30:bframes=3")])
    {
        let path = folder.encode(codec, 70, parameters);
        launch(&format!(
            "{} ! hrdsched ! mp4mux trak-timescale=30000 ! filesink location={}",
            reader(&path, codec),
            muxed.display()
        ));
        let times = decoded_times(&muxed);
        assert_eq!(times.len(), 70);
        assert!(
            times.windows(2).all(|pair| ((pair[1] - pair[0]) * 1e9 - FRAME).abs() < 50e3),
            "{parameters}: {times:?}"
        );
    }
}

#[test]
fn nal_alignment_gives_the_same_model_and_one_time_for_each_picture() {
    let folder = Folder::new();
    for (codec, parameters) in [
        (Codec::H264, format!("{X264_CBR}:slices=3")),
        (Codec::H265, format!("{X265_VBR}:slices=2:ctu=32")),
    ] {
        let path = folder.encode(codec, 70, &parameters);
        let run = |alignment| {
            let caps = crate::support::rig::caps(codec, alignment);
            launch(&format!(
                "{} ! {caps} ! hrdsched post-timing=true resync=false ! fakesink",
                reader(&path, codec)
            ))
        };
        let (whole, split) = (run("au"), run("nal"));
        split.assert_clean();
        split.assert_same_bytes();
        assert_eq!(split.output.len(), split.input.len());
        assert_eq!(
            split.column("hrd-timing", "bits")[..69],
            whole.column("hrd-timing", "bits")[..69]
        );
        assert_eq!(
            whole.column("hrd-timing", "bits").iter().sum::<i64>(),
            8 * std::fs::metadata(&path).unwrap().len() as i64
        );
        let mut pts = split.pts();
        pts.dedup();
        assert_eq!(pts, whole.pts());
    }
}

#[test]
fn an_encoder_can_feed_the_element_directly() {
    let source = "videotestsrc num-buffers=70 pattern=ball ! video/x-raw,format=I420,width=256,height=160,framerate=30/1";
    let x264 = "x264enc bitrate=256 key-int-max=30 bframes=2 option-string=nal-hrd=cbr";
    let x265 = "x265enc bitrate=200 key-int-max=30 speed-preset=ultrafast option-string=hrd=1:vbv-maxrate=400:vbv-bufsize=400";
    for encoder in [
        format!("{x264} ! video/x-h264,stream-format=byte-stream"),
        format!("{x264} ! video/x-h264,stream-format=avc"),
        x265.to_owned(),
    ] {
        let run = launch(&format!("{source} ! {encoder} ! hrdsched ! fakesink"));
        run.assert_clean();
        run.assert_unharmed();
        assert_eq!(run.stats.text("source"), "sei");
        assert!(run.largest_move() < 1000, "{encoder}");
    }
}

#[test]
fn x265_delays_that_ignore_frame_doubling_are_reported_once_and_survived() {
    let folder = Folder::new();
    let path = folder.encode(Codec::H265, 70, &format!("{X265_VBR}:pic-struct=7"));
    let run = launch(&format!("{} ! hrdsched ! fakesink", reader(&path, Codec::H265)));
    assert_eq!(run.faults().iter().map(|(rule, _)| rule).collect::<Vec<_>>(), ["fixed-frame-rate"]);
    run.assert_unharmed();
}
