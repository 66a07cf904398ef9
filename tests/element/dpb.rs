// SPDX-License-Identifier: MPL-2.0

//! Reference marking, output and the fullness of the DPB.

use crate::support::rig::check;
use crate::support::run::Fields;
use crate::support::writer::{CODECS, Codec, Kind, Picture, Stream};

fn fullness(stream: &Stream, pictures: &[Picture]) -> Vec<i64> {
    let run = check(stream, pictures, "post-timing=true");
    run.assert_clean();
    run.column(if stream.hrd.is_some() { "hrd-timing" } else { "hrd-picture" }, "dpb-fullness")
}

fn delay_output(stream: &Stream, pictures: &mut [Picture], frames: u32) {
    pictures.iter_mut().for_each(|picture| {
        picture.timing.as_mut().unwrap().output += frames * stream.frame_ticks()
    });
}

#[test]
fn a_full_dpb_conforms_and_one_more_waiting_picture_overflows() {
    // H.265's DPB of three has the picture being decoded in it as well.
    for (stream, capacity) in CODECS.map(Stream::new).into_iter().zip([2, 3]) {
        let mut pictures = stream.pictures(8, 10);
        delay_output(&stream, &mut pictures, capacity);
        assert_eq!(fullness(&stream, &pictures).last(), Some(&capacity.into()));
        delay_output(&stream, &mut pictures, 1);
        let run = check(&stream, &pictures, "");
        run.assert_faults(&[("dpb-overflow", capacity.into())]);
        assert_eq!(
            ["size", "excess"].map(|field| run.named("hrd-overflow")[0].number(field)),
            [capacity.into(), 1]
        );
    }
}

#[test]
fn no_output_of_prior_pictures_empties_the_dpb() {
    for stream in CODECS.map(Stream::new) {
        let mut pictures = stream.pictures(5, 4);
        delay_output(&stream, &mut pictures, 2);
        assert_eq!(fullness(&stream, &pictures)[4], 2);
        pictures[4].discards_prior = true;
        assert_eq!(fullness(&stream, &pictures)[4], 1);
    }
}

fn with_references(count: u32) -> Stream {
    Stream { max_references: count, dpb_size: count, ..Stream::new(Codec::H264).without_hrd() }
}

#[test]
fn memory_management_operations_mark_and_unmark_frames() {
    let stream = with_references(3);
    let mut pictures = stream.pictures(9, 10);
    // Allow one long-term frame, and make the IDR picture that.
    pictures[1].operations = vec![4, 1, 3, 0, 0];
    // Unmark both short-term frames, then the long-term one, then everything.
    pictures[4].operations = vec![1, 0, 1, 1];
    pictures[5].operations = vec![2, 0];
    pictures[8].operations = vec![5];
    assert_eq!(fullness(&stream, &pictures), [1, 2, 3, 3, 2, 2, 3, 3, 1]);
}

#[test]
fn marking_more_frames_than_the_dpb_holds_overflows_without_any_timing() {
    let stream = with_references(2);
    let mut pictures = stream.pictures(3, 10);
    pictures[2].operations = vec![4, 0];
    check(&stream, &pictures, "").assert_faults(&[("dpb-overflow", 2)]);
}

#[test]
fn an_allowed_gap_in_frame_num_fills_the_dpb_with_invented_frames() {
    let stream = Stream { gaps_allowed: true, ..with_references(4) };
    let mut pictures = stream.pictures(2, 10);
    pictures[1].skipped_frame_nums = 2;
    assert_eq!(fullness(&stream, &pictures), [1, 4]);
}

#[test]
fn the_two_fields_of_a_frame_share_a_buffer() {
    let stream = with_references(2);
    let field = |index: usize| Picture {
        kind: if index == 0 { Kind::Idr } else { Kind::Reference },
        bottom_field: Some(index % 2 == 1),
        ..stream.picture(index / 2, 10)
    };
    assert_eq!(fullness(&stream, &(0..6).map(field).collect::<Vec<_>>()), [1, 1, 2, 2, 2, 2]);
}

#[test]
fn a_reference_that_has_been_let_go_is_missing() {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(5, 10);
    pictures[4].first_reference = Some(2);
    check(&stream, &pictures, "").assert_clean();
    pictures[4].first_reference = Some(3);
    check(&stream, &pictures, "").assert_faults(&[("missing-reference", 4)]);

    let stream = Stream::new(Codec::H265);
    let mut pictures = stream.pictures(5, 10);
    pictures[4].references = vec![2, 3];
    check(&stream, &pictures, "").assert_clean();
    pictures[4].references = vec![1, 3];
    check(&stream, &pictures, "").assert_faults(&[("missing-reference", 4)]);
}

#[test]
fn a_reference_that_never_came_is_the_streams_fault_if_no_time_is_missing() {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(6, 10);
    pictures[4].skipped_frame_nums = 1;
    check(&stream, &pictures, "").assert_faults(&[("missing-reference", 4)]);
}

#[test]
fn rasl_pictures_after_a_join_lack_references_without_fault_and_still_pass() {
    let stream = Stream::new(Codec::H265).reordered();
    let mut pictures = stream.pictures(10, 10)[4..].to_vec();
    pictures[0] =
        Picture { kind: Kind::Cra, period: stream.picture(0, 10).period, ..pictures[0].clone() };
    for (index, picture) in pictures.iter_mut().enumerate() {
        picture.kind = if (1..3).contains(&index) { Kind::Rasl } else { picture.kind };
        picture.timing.as_mut().unwrap().removal = index as u64;
    }
    let run = check(&stream, &pictures, "");
    run.assert_clean();
    run.assert_unharmed();
    assert_eq!(run.causes(), ["signalling"]);
}
