// SPDX-License-Identifier: MPL-2.0

//! What a stream says of itself, held against what it does.

use crate::support::rig::check;
use crate::support::run::Fields;
use crate::support::writer::{CODECS, Codec, Picture, Schedule, Stream};

/// The rules that 30 pictures break.
pub fn broken(
    stream: &Stream,
    properties: &str,
    edit: impl FnOnce(&mut Vec<Picture>),
) -> Vec<String> {
    let mut pictures = stream.pictures(30, 10);
    edit(&mut pictures);
    let run = check(stream, &pictures, properties);
    let mut rules: Vec<_> =
        run.named("hrd-violation").iter().map(|fault| fault.text("rule").to_owned()).collect();
    rules.sort();
    rules.dedup();
    rules
}

pub const NONE: [&str; 0] = [];

#[test]
fn reordering_is_held_to_the_declared_depth_and_latency() {
    for codec in CODECS {
        let stream = Stream::new(codec).reordered().without_hrd();
        let understated = Stream { reorder_depth: 0, ..stream.clone() };
        assert_eq!(broken(&stream, "", |_| {}), NONE);
        assert_eq!(
            broken(&understated, "", |all| *all = stream.pictures(30, 10)),
            ["reorder-depth"]
        );
    }
    // Each P picture waits for two B pictures, and the limit is the depth plus the increase.
    let mut stream = Stream::new(Codec::H265).reordered();
    stream.quirks.latency_increase_plus1 = 2;
    assert_eq!(broken(&stream, "", |_| {}), NONE);
    stream.quirks.latency_increase_plus1 = 1;
    assert_eq!(broken(&stream, "", |_| {}), ["picture-latency"]);
}

#[test]
fn an_output_delay_needs_a_dpb() {
    for codec in CODECS {
        let stream = Stream { dpb_size: 0, max_references: 0, ..Stream::new(codec) };
        let delayed = |output| {
            broken(&stream, "", |all| {
                *all = stream.pictures(30, 1);
                all.iter_mut().for_each(|picture| picture.timing.as_mut().unwrap().output = output);
            })
        };
        assert_eq!([delayed(0), delayed(1)], [vec![], vec!["output-delay"]]);
    }
}

#[test]
fn pic_struct_fits_the_picture_and_fields_alternate() {
    let shown_as = |codec, fixed_rate, pattern: &[u32]| {
        let stream =
            Stream { has_pic_struct: true, fixed_rate, ..Stream::new(codec).without_hrd() };
        broken(&stream, "", |all| {
            all.iter_mut()
                .zip(pattern.iter().cycle())
                .for_each(|(picture, &value)| picture.pic_struct = value)
        })
    };
    for codec in CODECS {
        assert_eq!(shown_as(codec, true, &[5, 4, 6, 3]), NONE);
        assert_eq!(shown_as(codec, true, &[0, 1]), ["pic-struct"]);
        assert_eq!(shown_as(codec, false, &[7]), ["pic-struct"]);
    }
    assert_eq!(shown_as(Codec::H264, true, &[5, 3]), ["field-parity"]);
    assert_eq!(shown_as(Codec::H264, false, &[5, 3]), NONE);
    // The field order turns round at each IDR picture, and then at a progressive frame.
    assert_eq!(shown_as(Codec::H264, true, &[[3; 10], [4; 10]].concat()), ["field-parity"]);
    assert_eq!(shown_as(Codec::H264, true, &[3, 0, 4, 0]), ["field-parity"]);
    assert_eq!(shown_as(Codec::H264, true, &[5, 0, 6, 0]), NONE);
}

#[test]
fn order_counts_in_use_span_less_than_half_their_range() {
    let stream = Stream::new(Codec::H265).without_hrd();
    let keeping_the_first = |count| {
        broken(&stream, "", |all| {
            *all = stream.pictures(count, 100);
            all.iter_mut().skip(2).for_each(|picture| picture.references.push(0));
        })
    };
    assert_eq!([keeping_the_first(32), keeping_the_first(33)], [vec![], vec!["order-count-range"]]);
}

#[test]
fn a_picture_is_held_to_max_bytes_per_pic_denom() {
    let mut stream = Stream::new(Codec::H264).without_hrd();
    stream.quirks.size_denominator = 16;
    // 320 macroblocks of 384 bytes, and a start code.
    let sized = |bytes: usize| broken(&stream, "", |all| all[5].bytes = bytes + 3);
    assert_eq!([sized(7680), sized(7682)], [vec![], vec!["picture-bytes"]]);
}

#[test]
fn the_hrd_parameters_agree_with_each_other_and_with_the_sei() {
    let with = |codec, edit: &dyn Fn(&mut Stream)| {
        let mut stream = Stream::new(codec);
        edit(&mut stream);
        broken(&stream, "", |_| {})
    };
    for codec in CODECS {
        let second = |bit_rate, cpb_size| {
            with(codec, &|stream| {
                stream.hrd().nal.push(Schedule { bit_rate, cpb_size, cbr: false })
            })
        };
        assert_eq!(second(256_000, 200_000), NONE);
        assert_eq!([second(200_000, 200_000), second(256_000, 256_000)], [["schedule-order"]; 2]);
        assert_eq!(
            with(codec, &|stream| stream.quirks.period_id_error = 1),
            ["buffering-period-sps"]
        );
    }
    assert_eq!(with(Codec::H264, &|stream| stream.hrd().low_delay = true), ["low-delay"]);
    let both_points = |width| {
        with(Codec::H264, &|stream| {
            (stream.hrd().vcl, stream.quirks.vcl_offset_width) = (stream.hrd().nal.clone(), width)
        })
    };
    assert_eq!([both_points(0), both_points(24)], [vec![], vec!["delay-lengths"]]);
}

#[test]
fn without_timing_the_dpb_holds_the_pictures_that_have_to_wait() {
    let overflows = |dpb_size| {
        let stream = Stream {
            dpb_size,
            max_references: 1,
            reorder_depth: 2,
            ..Stream::new(Codec::H264).without_hrd()
        };
        let mut pictures = stream.pictures(4, 10);
        // One reference, and a picture that is none and waits for the last.
        (pictures[2].order, pictures[3].order) = (2, 1);
        let run = check(&stream, &pictures, "");
        (run.stats.number("max-dpb-fullness"), run.stats.number("overflows"))
    };
    assert_eq!([overflows(2), overflows(1)], [(2, 0), (2, 1)]);
}
