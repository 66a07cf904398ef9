// SPDX-License-Identifier: MPL-2.0

//! Everything passes as through GStreamer's own elements: `identity`, or with `sync`, a `queue`
//! and `clocksync`.

use fastrand::Rng;
use gst::prelude::*;

use crate::support::bench::{Arrived, Bench};
use crate::support::encode::{Folder, X264_VBR, ffmpeg, reader};
use crate::support::rig::{Rig, buffer, caps, time};
use crate::support::run::{Fields, Launched, launch};
use crate::support::writer::{CODECS, Codec, FRAME, Stream, nal_units};
use crate::support::{SECOND, init, seeds};

const GROUP: usize = 10;

#[derive(Clone, Debug)]
enum Step {
    Buffer(gst::Buffer),
    Event(gst::Event),
    Drain,
    /// With whatever is on its way.
    Flush,
    Pause,
    Restart,
}

struct Script {
    stream: Stream,
    alignment: &'static str,
    written: Vec<Vec<u8>>,
    next: usize,
    steps: Vec<Step>,
}

fn segment(base: i64) -> gst::Event {
    let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
    segment.set_base(time(base));
    gst::event::Segment::new(&segment)
}

fn custom(name: &str, serial: usize) -> gst::Structure {
    gst::Structure::builder(name).field("serial", serial as u32).build()
}

impl Script {
    /// Downstream answers a buffer whose `offset_end` is 1 with EOS.
    fn picture(&mut self, is_refused: bool) {
        let index = self.next;
        let shown =
            (index / GROUP * GROUP) as i64 + i64::from(self.stream.picture(index, GROUP).order);
        let (data, is_by_nal) = (&self.written[index], self.alignment == "nal");
        for part in if is_by_nal { nal_units(data) } else { vec![&data[..]] } {
            let mut buffer = buffer(part, Some(SECOND + shown * FRAME), None);
            buffer.make_mut().set_offset_end(is_refused.into());
            self.steps.push(Step::Buffer(buffer));
        }
        self.next += 1;
    }

    fn start_again(&mut self, with: Step) {
        self.steps.extend([with, Step::Event(segment(self.steps.len() as i64 * 10 * SECOND))]);
        self.next = 0;
    }

    fn new(random: &mut Rng) -> Self {
        let stream = Stream::new(CODECS[random.usize(..2)]).reordered();
        let stream = if random.bool() { stream.without_hrd() } else { stream };
        let (alignment, written) =
            (["au", "nal"][random.usize(..2)], stream.write(&stream.pictures(200, GROUP)));
        let mut script = Self { stream, alignment, written, next: 0, steps: Vec::new() };
        for serial in 0..100 {
            let now = time(SECOND + script.next as i64 * FRAME);
            let event = match random.u8(..40) {
                0 => gst::event::CustomDownstream::new(custom("marker", serial)),
                1 => gst::event::CustomDownstreamSticky::new(custom("sticky", serial)),
                2 => gst::event::CustomDownstreamOob::new(custom("refused", serial)),
                3 => gst::event::Gap::new(now, time(FRAME)),
                4 => gst_video::DownstreamForceKeyUnitEvent::builder().timestamp(now).build(),
                5 => {
                    script.steps.push([Step::Drain, Step::Pause][random.usize(..2)].clone());
                    continue;
                }
                6 => {
                    let done = Step::Event(gst::event::SegmentDone::new(now));
                    script
                        .start_again([Step::Flush, Step::Restart, done][random.usize(..3)].clone());
                    continue;
                }
                7 if random.bool() => {
                    // The last pictures of a looped segment lie past its end.
                    script.picture(true);
                    script.start_again(Step::Event(gst::event::SegmentDone::new(now)));
                    continue;
                }
                7 => {
                    script
                        .steps
                        .push(Step::Event(gst::event::StreamGroupDone::new(gst::GroupId::next())));
                    script.start_again(Step::Flush);
                    continue;
                }
                _ => {
                    script.picture(false);
                    continue;
                }
            };
            script.steps.push(Step::Event(event));
        }
        script.steps.extend([Step::Drain, Step::Event(gst::event::Eos::new())]);
        script
    }
}

/// What came out between two flushes or restarts, what each step returned, and what stays stuck.
#[derive(Debug, Default)]
struct Record {
    stretches: Vec<Vec<String>>,
    results: Vec<bool>,
    sticky: Vec<String>,
}

fn play(element: &str, script: &Script) -> Record {
    // A queue drops what follows a refused buffer, and can then stay paused. We pass it on.
    let refuses = !element.starts_with("queue");
    let element = gst::parse::bin_from_description(element, true).unwrap().upcast();
    let (bench, mut record) = (Bench::new(element, false), Record::default());
    let caps = caps(script.stream.codec, script.alignment).parse().unwrap();
    bench.element.set_clock(gst::Clock::NONE).unwrap();
    bench.answer_with(move |buffer| {
        if buffer.offset_end() == 1 && refuses {
            Err(gst::FlowError::Eos)
        } else {
            Ok(gst::FlowSuccess::Ok)
        }
    });
    bench.start(&caps);
    let describe = |arrived: Arrived| match arrived {
        Arrived::Buffer(buffer) => {
            Some(format!("{:?} {:?}", buffer.pts(), &*buffer.map_readable().unwrap()))
        }
        Arrived::Drain => Some("drain".to_owned()),
        // A sticky event comes again after a flush if it had not come before.
        Arrived::Event(event) if event.has_name("sticky") || !event.is_serialized() => None,
        Arrived::Event(event) => {
            use gst::EventType::{Caps, FlushStop, StreamStart};
            if let gst::EventView::Segment(segment) = event.view() {
                return Some(format!("{:?}", segment.segment()));
            }
            (!matches!(event.type_(), StreamStart | Caps | FlushStop))
                .then(|| format!("{:?} {:?}", event.type_(), event.structure()))
        }
    };
    let mut end_stretch =
        || record.stretches.push(bench.take().into_iter().filter_map(describe).collect());
    for step in &script.steps {
        record.results.push(match step.clone() {
            // An element that holds a buffer learns later that downstream refuses it.
            Step::Buffer(buffer) => {
                buffer.offset_end() == 1
                    && bench.input.push(buffer.clone()) != Err(gst::FlowError::Error)
                    || bench.input.push(buffer).is_ok()
            }
            Step::Event(event) => {
                let is_after_refusal = event.type_() == gst::EventType::SegmentDone;
                bench.input.push_event(event) || is_after_refusal
            }
            Step::Drain => bench.input.peer_query(&mut gst::query::Drain::new()),
            Step::Flush => {
                let is_started = bench.input.push_event(gst::event::FlushStart::new());
                let is_stopped = bench.input.push_event(gst::event::FlushStop::new(false));
                end_stretch();
                is_started && is_stopped
            }
            Step::Pause => [gst::State::Paused, gst::State::Playing]
                .iter()
                .all(|&state| bench.set_state(state)),
            Step::Restart => {
                let is_ready = bench.set_state(gst::State::Ready);
                end_stretch();
                is_ready && bench.restart(&caps)
            }
        });
    }
    bench.wait_for(
        |arrived| matches!(arrived, Arrived::Event(event) if event.type_() == gst::EventType::Eos),
    );
    end_stretch();
    bench.element.static_pad("src").unwrap().sticky_events_foreach(|event| {
        record.sticky.push(format!(
            "{:?} {:?}",
            event.type_(),
            event.structure().filter(|_| event.has_name("sticky"))
        ));
        std::ops::ControlFlow::Continue(gst::EventForeachAction::Keep)
    });
    record
}

#[test]
fn random_events_queries_flushes_and_state_changes_pass_as_through_gstreamers_own_elements() {
    init();
    for seed in seeds(150) {
        let script = Script::new(&mut Rng::with_seed(seed));
        let theirs = play("identity", &script);
        let paced = play("queue max-size-time=0 max-size-buffers=0 ! clocksync", &script);
        for (element, results) in
            [("hrdsched", &theirs.results), ("hrdsched sync=true", &paced.results)]
        {
            let ours = play(element, &script);
            // When a queue learns that downstream has refused something depends on the threads.
            let differs = (0..results.len())
                .find(|&at| ![results[at], theirs.results[at]].contains(&ours.results[at]));
            let steps = differs.map(|at| &script.steps[at.saturating_sub(4)..=at]);
            assert!(differs.is_none(), "{seed} {element}: {steps:#?}");
            assert_eq!(ours.sticky, theirs.sticky, "{seed} {element}");
            let last = theirs.stretches.len() - 1;
            for (index, (ours, theirs)) in ours.stretches.iter().zip(&theirs.stretches).enumerate()
            {
                // A flush takes what is on its way, but nothing from before a drain.
                let drained =
                    theirs.iter().rposition(|seen| seen == "drain").map_or(0, |at| at + 1);
                let least = if index == last { theirs.len() } else { drained };
                let differs = ours.iter().zip(theirs).find(|(ours, theirs)| ours != theirs);
                assert!(
                    differs.is_none() && (least..=theirs.len()).contains(&ours.len()),
                    "{seed} {element}: {differs:?}"
                );
            }
        }
    }
}

/// The element with a few buffers held, whose first DTS lies before zero.
fn holding(properties: &str) -> Bench {
    init();
    let bench = Bench::new(gst::parse::launch(&format!("hrdsched {properties}")).unwrap(), false);
    let stream = Stream::new(Codec::H264).reordered();
    bench.start(&caps(Codec::H264, "au").parse().unwrap());
    for (data, shown) in stream.write(&stream.pictures(4, GROUP)).iter().zip([0, 3, 1, 2]) {
        bench.input.push(buffer(data, Some(shown * FRAME), None)).unwrap();
    }
    bench
}

#[test]
fn an_event_is_not_refused_for_a_held_buffer_that_fails() {
    for event in
        [gst::event::Eos::new(), gst::event::Gap::new(time(SECOND), time(FRAME)), segment(SECOND)]
    {
        let bench = holding("");
        bench.answer_with(|_| Err(gst::FlowError::Eos));
        assert!(bench.input.push_event(event));
    }
}

#[test]
fn a_pool_is_asked_to_spare_the_buffers_that_are_held() {
    for (properties, least) in [("", 34), ("timestamps=keep", 2)] {
        let mut query =
            gst::query::Allocation::new(Some(&gst::Caps::new_empty_simple("video/x-h264")), true);
        assert!(holding(properties).input.peer_query(&mut query));
        let (.., min, max) = query.allocation_pools().next().unwrap();
        assert_eq!((min, max), (least, least + 2));
    }
}

#[test]
fn the_timestamps_in_events_are_shifted_with_the_segment() {
    let bench = holding("");
    bench.input.push_event(
        gst_video::DownstreamForceKeyUnitEvent::builder().timestamp(time(4 * FRAME)).build(),
    );
    bench.input.push_event(gst::event::Gap::new(time(4 * FRAME), time(FRAME)));
    bench.input.push_event(gst::event::Eos::new());
    let timestamp = |arrived: Arrived| match arrived {
        Arrived::Event(event) => event.structure()?.get::<gst::ClockTime>("timestamp").ok(),
        _ => None,
    };
    assert_eq!(
        bench.take().into_iter().filter_map(timestamp).collect::<Vec<_>>(),
        [time(SECOND + 4 * FRAME); 2]
    );
}

#[test]
fn a_gap_is_paced() {
    let bench = holding("sync=true");
    bench.clock.set_time(time(SECOND));
    bench.input.push_event(gst::event::Gap::new(time(5 * SECOND), time(FRAME)));
    assert_eq!(bench.clock.wait_for_next_pending_id().time(), time(5 * SECOND));
    let is_gap = |arrived: &Arrived| matches!(arrived, Arrived::Event(event) if event.type_() == gst::EventType::Gap);
    assert!(!bench.take().iter().any(is_gap));
    bench.clock.crank();
    bench.wait_for(is_gap);
}

#[test]
fn sync_that_is_written_while_playing_leaves_the_next_pause_as_it_was() {
    for (before, after, expected) in [
        (true, false, gst::StateChangeSuccess::NoPreroll),
        (false, true, gst::StateChangeSuccess::Success),
    ] {
        let bench = holding(&format!("sync={before}"));
        bench.element.set_property("sync", after);
        assert_eq!(bench.element.set_state(gst::State::Paused), Ok(expected));
    }
}

#[test]
fn every_trick_mode_passes_untouched() {
    let stream = Stream::new(Codec::H264).reordered();
    for flags in
        [gst::SegmentFlags::TRICKMODE_KEY_UNITS, gst::SegmentFlags::TRICKMODE_FORWARD_PREDICTED]
    {
        let (mut rig, mut segment) =
            (Rig::new(stream.codec, ""), gst::FormattedSegment::<gst::ClockTime>::new());
        segment.set_flags(flags);
        rig.harness.push_event(gst::event::Segment::new(&segment));
        let run =
            rig.push_all(stream.write(&stream.pictures(50, GROUP)).iter().step_by(GROUP)).finish();
        assert_eq!((run.causes(), run.faults()), (vec!["trick-play"], vec![]));
    }
}

#[test]
fn a_looped_segment_shows_every_frame_and_waits_for_none_past_its_end() {
    let folder = Folder::new();
    let path = folder.path("a.mp4");
    ffmpeg(
        &format!(
            "-f lavfi -i testsrc2=size=160x96:rate=25 -t 9 -c:v libx264 -x264-params {X264_VBR}:keyint=60"
        ),
        &path,
    );
    let stop = time(6300 * SECOND / 1000);
    let mut launched = Launched::new(&format!(
        "{} ! hrdsched sync=true ! avdec_h264 ! fakesink name=screen async=false",
        reader(&path, Codec::H264)
    ));
    let shown = crate::support::run::record(
        &launched.pipeline.by_name("screen").unwrap().static_pad("sink").unwrap(),
    );
    let clock = gst_check::TestClock::new();
    launched.pipeline.use_clock(Some(&clock));
    launched.pipeline.set_state(gst::State::Paused).unwrap();
    launched.watch.wait_for(|message| message.has_name("hrd-status"));
    let pipeline = launched.pipeline.clone();
    let seek = |flags| {
        pipeline
            .seek(1.0, flags, gst::SeekType::Set, gst::ClockTime::ZERO, gst::SeekType::Set, stop)
            .unwrap()
    };
    seek(gst::SeekFlags::FLUSH | gst::SeekFlags::SEGMENT);
    pipeline.set_state(gst::State::Playing).unwrap();
    let (alive, waits) = (pipeline.downgrade(), clock.clone());
    std::thread::spawn(move || {
        while alive.upgrade().is_some() {
            if let Some(next) = waits.peek_next_pending_id() {
                waits.set_time(next.time().max(waits.time()));
                waits.process_next_clock_id();
            }
            std::thread::yield_now();
        }
    });
    launched.watch.wait_for(|message| message.type_() == gst::MessageType::SegmentDone);
    seek(gst::SeekFlags::empty());
    assert_eq!(launched.finish().error, None);
    assert_eq!(shown.lock().unwrap().len(), 316);
    assert!(clock.time() <= 2 * stop, "{}", clock.time());
}

#[test]
fn behind_concat_the_framing_is_that_of_the_stream_that_plays() {
    let folder = Folder::new();
    let (raw, muxed) = (folder.encode(Codec::H264, 30, X264_VBR), folder.path("a.mp4"));
    ffmpeg(&format!("-i {} -c copy", raw.display()), &muxed);
    let [raw, muxed] = [raw, muxed]
        .map(|path| format!("{} ! {}", reader(&path, Codec::H264), caps(Codec::H264, "au")));
    let run = launch(&format!("concat name=c ! hrdsched ! fakesink {raw} ! c. {muxed} ! c."));
    let counts: Vec<_> =
        run.named("hrd-status").iter().map(|status| status.text("byte-count")).collect();
    assert_eq!(counts, ["exact", "bounded"]);
}
