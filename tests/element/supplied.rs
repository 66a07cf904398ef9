// SPDX-License-Identifier: MPL-2.0

//! Buffer parameters that the user gives.

use crate::support::rig::check;
use crate::support::run::Fields;
use crate::support::writer::{CODECS, Codec, Stream};

#[test]
fn a_stream_without_signalling_is_held_to_the_parameters_given() {
    for stream in CODECS.map(|codec| Stream::new(codec).reordered().without_hrd()) {
        let mut pictures = stream.pictures(30, 10);
        pictures[12].bytes = 5000;
        assert!(check(&stream, &pictures, "post-timing=true").named("hrd-timing").is_empty());
        check(&stream, &pictures, "bitrate=200000 cpb-size=40000").assert_clean();
        check(&stream, &pictures, "bitrate=200000 cpb-size=39999")
            .assert_faults(&[("cpb-underflow", 12)]);
        check(&stream, &pictures, "bitrate=200000 cpb-size=50000 initial-delay=200000000 cbr=true")
            .assert_clean();
        assert_eq!(
            check(&stream, &pictures, "bitrate=200000 initial-delay=39999999")
                .first("cpb-underflow"),
            Some(0)
        );
        assert_eq!(
            check(
                &stream,
                &pictures,
                "bitrate=400000 cpb-size=50000 initial-delay=100000000 cbr=true"
            )
            .first("cpb-overflow"),
            Some(2)
        );
    }
}

#[test]
fn signalled_parameters_can_be_overridden() {
    let stream = Stream::cbr(Codec::H264);
    let pictures = stream.pictures(100, 10);
    // Another rate is not held to padding that was made for the stream's own.
    check(&stream, &pictures, "bitrate=8000000 cpb-size=8000000").assert_clean();
    assert!(
        check(&stream, &pictures, "bitrate=100000 cpb-size=100000")
            .first("cpb-underflow")
            .is_some()
    );
    check(&stream, &pictures, "cpb-size=100000").assert_clean();
    assert_eq!(
        check(&stream, &pictures, "cpb-size=99999 resync=false").first("cpb-overflow"),
        Some(0)
    );
}

#[test]
fn a_frame_rate_stands_in_for_a_missing_tick() {
    let stream = Stream { tick: None, ..Stream::new(Codec::H264) };
    let mut pictures = stream.pictures(5, 10);
    pictures[3].bytes = 20_000;
    let run = check(&stream, &pictures, "");
    run.assert_clean();
    assert!(run.named("hrd-status")[0].text("reason").contains("no usable clock tick"));
    check(&stream, &pictures, "framerate=25/1").assert_faults(&[("cpb-underflow", 3)]);
}

#[test]
fn sei_without_parameters_and_the_reverse_each_give_one_status_that_says_so() {
    for codec in CODECS {
        let (with, without) = (Stream::new(codec), Stream::new(codec).without_hrd());
        for (stream, pictures, reason) in [
            (&with, without.pictures(30, 10), "no picture timing"),
            (&without, with.pictures(30, 10), "SEI but no HRD"),
        ] {
            let run = check(stream, &pictures, "");
            run.assert_clean();
            run.assert_unharmed();
            assert_eq!(run.causes(), ["signalling"]);
            assert!(run.named("hrd-status")[0].text("reason").contains(reason));
        }
    }
}
