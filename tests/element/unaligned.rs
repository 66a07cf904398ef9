// SPDX-License-Identifier: MPL-2.0

//! A byte stream that comes cut anywhere, with no parser before it.

use fastrand::Rng;

use crate::support::encode::{Folder, X264_CBR, decoded_times};
use crate::support::rig::{Rig, check};
use crate::support::run::{Fields, Run, launch};
use crate::support::seeds;
use crate::support::writer::{CODECS, Codec, Stream};

#[test]
fn the_results_are_the_same_however_the_stream_is_cut() {
    for seed in seeds(200) {
        let mut random = Rng::with_seed(seed);
        let stream = Stream::new(CODECS[random.usize(..2)]).reordered();
        let mut pictures = stream.pictures(20, 10);
        pictures.iter_mut().for_each(|picture| picture.bytes = random.usize(150..400));
        let (data, longest) = (stream.write(&pictures).concat(), 1 << random.u32(..12));
        let (mut rest, mut parts) = (&data[..], Vec::new());
        while let Some(part) = rest
            .split_off(..random.usize(1..=longest).min(rest.len()))
            .filter(|part| !part.is_empty())
        {
            parts.push(part.to_vec());
        }
        let caps = format!("video/x-h{},stream-format=byte-stream", stream.codec.number());
        let play = |properties| Rig::with_caps(&caps, properties, false).push_all(&parts).finish();
        let bytes = |run: &Run| -> Vec<_> {
            run.output.iter().map(|seen| seen.buffer.map_readable().unwrap().to_vec()).collect()
        };
        let timing = |run: &Run| -> Vec<_> {
            run.named("hrd-timing").iter().map(ToString::to_string).collect()
        };
        let (whole, cut, kept) = (
            check(&stream, &pictures, "post-timing=true"),
            play("post-timing=true"),
            play("post-timing=true timestamps=keep"),
        );
        assert!(bytes(&cut) == bytes(&whole) && bytes(&kept) == parts, "{seed}");
        assert_eq!((cut.pts(), cut.dts()), (whole.pts(), whole.dts()), "{seed}");
        assert_eq!([timing(&cut), timing(&kept)], [timing(&whole), timing(&whole)], "{seed}");
    }
}

#[test]
fn a_file_goes_straight_from_its_source_into_a_muxer() {
    let folder = Folder::new();
    let (raw, muxed) = (folder.encode(Codec::H264, 60, X264_CBR), folder.path("a.mp4"));
    let run = launch(&format!(
        "filesrc location={} ! video/x-h264,stream-format=byte-stream ! hrdsched ! h264parse ! mp4mux ! filesink location={}",
        raw.display(),
        muxed.display()
    ));
    run.assert_clean();
    assert_eq!(
        (run.output.len(), run.stats.text("byte-count"), decoded_times(&muxed).len()),
        (60, "exact", 60)
    );
}
