// SPDX-License-Identifier: MPL-2.0

//! The invariants of docs/timestamps.md, on generated timelines that are spoiled in many ways.
//! `HRDSCHED_CASES=FIRST..END` runs other seeds than the first few thousand.

mod spoil;
mod truth;

use gst::prelude::*;

use crate::support::bench::{Arrived, Bench};
use crate::support::rig::{buffer, caps, time};
use crate::support::writer::nal_units;
use crate::support::{MILLISECOND, init, seeds, steps};
use spoil::{Case, Fault, Habit, Sent};
use truth::Spacing;

const TOLERANCE: i64 = 2 * MILLISECOND;
const LIVE_TOLERANCE: i64 = 20 * MILLISECOND;

/// Added to every time, so that no DTS is negative and timestamps are running time.
const BASE: i64 = 1000 * crate::support::SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Times {
    pts: i64,
    dts: i64,
    duration: i64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Feed {
    Stored,
    StoredByNal,
    Live,
}

/// The times of each picture. Fails if the bytes change.
fn pass(case: &Case, sent: &[Sent], durations: &[i64], feed: Feed) -> Result<Vec<Times>, String> {
    let element = gst::ElementFactory::make("hrdsched").build().unwrap();
    let bench = Bench::new(element, feed == Feed::Live);
    let alignment = if feed == Feed::StoredByNal { "nal" } else { "au" };
    bench.start(&caps(case.truth.stream.codec, alignment).parse().unwrap());
    let mut pushed = Vec::new();
    for (index, sent) in sent.iter().enumerate() {
        if feed == Feed::Live {
            bench.clock.set_time(time(sent.arrival + BASE));
        }
        let parts =
            if feed == Feed::StoredByNal { nal_units(&sent.data) } else { vec![&sent.data[..]] };
        for (part, data) in parts.into_iter().enumerate() {
            let stamp = |time: Option<i64>| time.filter(|_| part == 0).map(|time| time + BASE);
            let mut buffer = buffer(data, stamp(sent.pts), stamp(sent.dts));
            buffer.make_mut().set_duration(durations.get(index).copied().map(time));
            pushed.push((data, part == 0));
            bench.input.push(buffer).map_err(|error| error.to_string())?;
        }
    }
    bench.input.push_event(gst::event::Eos::new());
    bench.wait_for(
        |arrived| matches!(arrived, Arrived::Event(event) if event.type_() == gst::EventType::Eos),
    );
    let (mut shift, mut pushed, mut times) = (0, pushed.into_iter(), Vec::new());
    for arrived in bench.take() {
        match arrived {
            Arrived::Event(event) => {
                if let gst::EventView::Segment(segment) = event.view() {
                    shift = segment.segment().start().value();
                }
            }
            Arrived::Buffer(buffer) => {
                let (data, is_first) = pushed.next().ok_or("a buffer is added")?;
                ensure(*buffer.map_readable().unwrap() == *data, || "the bytes change".into())?;
                let nanos = |time: Option<gst::ClockTime>| time.unwrap().nseconds() as i64;
                let [pts, dts] =
                    [buffer.pts(), buffer.dts()].map(|time| nanos(time) - shift - BASE);
                times.extend(is_first.then(|| Times {
                    pts,
                    dts,
                    duration: nanos(buffer.duration()),
                }));
            }
            Arrived::Drain => {}
        }
    }
    ensure(pushed.next().is_none(), || "a buffer is lost".into()).map(|()| times)
}

fn ensure(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise()) }
}

/// Invariants 1 and 2: whatever else is wrong, a sound time stays.
fn sound_times_stay(case: &Case, out: &[Times], feed: Feed) -> Result<(), String> {
    let tolerance = if feed == Feed::Live { LIVE_TOLERANCE } else { TOLERANCE };
    // A PTS that had to be made up can leave no room for the DTS around it.
    let has_all_pts = case.truth.spacing == Spacing::Even
        || case.sent.iter().all(|sent| sent.sound_pts.is_some());
    for (index, (sent, out)) in case.sent.iter().zip(out).enumerate() {
        let stays = |given: Option<i64>, time: i64| {
            given.is_none_or(|given| (time - given).abs() <= tolerance)
        };
        ensure(stays(sent.sound_pts, out.pts), || format!("the sound PTS of {index} moves"))?;
        let is_removal =
            case.truth.stream.hrd.is_some() && stays(Some(out.pts - sent.delay), out.dts);
        let dts = sent.dts.filter(|_| sent.is_dts_sound && has_all_pts && case.is_exact);
        ensure(stays(dts, out.dts) || is_removal, || format!("the sound DTS of {index} moves"))?;
    }
    Ok(())
}

/// Invariant 3.
fn output_is_in_order(case: &Case, out: &[Times], feed: Feed) -> Result<(), String> {
    let mut shown: Vec<_> =
        case.sent.iter().zip(out).map(|(sent, out)| (sent.rank, out.pts)).collect();
    shown.sort_unstable();
    let has = |wanted: &[Fault]| case.faults.iter().any(|(_, fault)| wanted.contains(fault));
    // With nothing to tell where the counts start again, order is not known after a lost key frame.
    let has_lost_key = case
        .faults
        .iter()
        .any(|&(index, fault)| fault == Fault::Lost && case.truth.shots[index].picture.order == 0);
    let is_order_known = !has_lost_key || case.sent.iter().all(|sent| sent.sound_pts.is_some());
    if let Some(pair) = shown.windows(2).find(|pair| pair[0].1 >= pair[1].1) {
        ensure(!is_order_known, || format!("PTS out of order at rank {}", pair[1].0))?;
    }
    let dts_steps = steps(out.iter().map(|times| times.dts));
    ensure(dts_steps.iter().all(|&step| step > 0), || "DTS do not rise".into())?;
    ensure(out.iter().all(|times| times.dts <= times.pts), || "a DTS passes its PTS".into())?;
    let truth = &case.truth;
    // DTS that are the PTS again are sound until the first B picture, and then have to bunch up.
    let is_surprised = matches!(case.habit, Habit::PtsAsDts | Habit::DecodingOrder)
        && truth.shots[..5].is_sorted_by_key(|shot| shot.rank);
    let is_regular = truth.is_uniform
        && matches!(truth.spacing, Spacing::Even | Spacing::Retimed(_))
        && case.join.is_none()
        && !is_surprised
        && !has(&[Fault::Lost])
        && !matches!(case.habit, Habit::KeyFramesOnly | Habit::OnlyDts | Habit::NoTimes)
        && feed != Feed::Live;
    let is_off = |&step: &i64| (step - truth.frame).abs() > truth.frame / 3;
    match dts_steps.iter().position(is_off).filter(|_| is_regular) {
        Some(index) => Err(format!("DTS lose the pace after {index}")),
        None => Ok(()),
    }
}

/// Invariant 4.
fn result_is_settled(case: &Case, out: &[Times]) -> Result<(), String> {
    let differs = |other: &[Times]| out.iter().zip(other).position(|(one, other)| one != other);
    let by_nal = differs(&pass(case, &case.sent, &[], Feed::StoredByNal)?);
    ensure(by_nal.is_none(), || format!("cut into NAL units, {by_nal:?} differs"))?;
    let resend = |(sent, out): (&Sent, &Times)| Sent {
        pts: Some(out.pts),
        dts: Some(out.dts),
        ..sent.clone()
    };
    let again: Vec<_> = case.sent.iter().zip(out).map(resend).collect();
    let durations: Vec<_> = out.iter().map(|times| times.duration).collect();
    let second = pass(case, &again, &durations, Feed::Stored)?;
    let changed = differs(&second);
    ensure(changed.is_none(), || {
        format!("a second pass changes {changed:?} to {:?}", second[changed.unwrap_or(0)])
    })
}

fn describe(case: &Case, out: &[Times]) -> String {
    let Case { truth, habit, faults, join, .. } = case;
    let stream = &truth.stream;
    let head = format!(
        "{:?}, depth {}, HRD {}, {:?}, {habit:?}, {faults:?}, join {join:?}\n",
        stream.codec,
        stream.reorder_depth,
        stream.hrd.is_some(),
        truth.spacing
    );
    let ms =
        |time: Option<i64>| time.map_or("-".into(), |time| format!("{:.1}", time as f64 / 1e6));
    let row = |(index, (sent, out)): (usize, (&Sent, &Times))| {
        let [a, b, c, d] = [sent.pts, Some(out.pts), sent.dts, Some(out.dts)].map(ms);
        format!(
            "{index:3} rank {:3}  PTS {a:>9} > {c2:>9}  DTS {c:>9} > {d:>9}\n",
            sent.rank,
            c2 = b
        )
    };
    head + &case.sent.iter().zip(out).enumerate().map(row).collect::<String>()
}

fn hold_for_all(feed: Feed) {
    init();
    let (mut failures, mut dropped) = (Vec::new(), 0);
    for seed in seeds(3000) {
        let case = Case::new(&mut fastrand::Rng::with_seed(seed));
        if feed == Feed::Live && !case.is_decidable_live() {
            dropped += 1;
            continue;
        }
        let out =
            pass(&case, &case.sent, &[], feed).unwrap_or_else(|error| panic!("{seed}: {error}"));
        let verdict = sound_times_stay(&case, &out, feed)
            .and_then(|()| output_is_in_order(&case, &out, feed))
            .and_then(
                |()| if feed == Feed::Live { Ok(()) } else { result_is_settled(&case, &out) },
            );
        if let Err(error) = verdict {
            let (truth, faults) = (&case.truth, &case.faults);
            println!("seed {seed}: {error}: {:?} {:?} {faults:?}", truth.spacing, case.habit);
            failures.extend(failures.is_empty().then(|| describe(&case, &out)));
        }
    }
    assert!(failures.is_empty(), "{}", failures[0]);
    let count = seeds(3000).count();
    println!("{dropped} of {count} cases cannot be decided");
    assert!(count < 100 || 2 * dropped < count);
}

#[test]
fn the_invariants_hold_for_stored_input() {
    hold_for_all(Feed::Stored);
}

#[test]
fn the_invariants_hold_for_live_input() {
    hold_for_all(Feed::Live);
}
