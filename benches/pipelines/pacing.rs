// SPDX-License-Identifier: MPL-2.0

//! How evenly `sync=true` releases buffers on the system clock, beside `clocksync`.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::support::encode::{Folder, X264_CBR, reader};
use crate::support::run::pipeline;
use crate::support::writer::Codec;

/// For each buffer, the nanoseconds from its DTS to its release.
fn delays(description: &str) -> Vec<i64> {
    let pipeline = pipeline(description);
    let (element, delays) = (pipeline.by_name("pacer").unwrap(), Arc::new(Mutex::new(Vec::new())));
    let seen = delays.clone();
    element.static_pad("src").unwrap().add_probe(gst::PadProbeType::BUFFER, move |pad, info| {
        let now = pad.parent_element().unwrap().current_running_time().unwrap();
        let segment = pad.sticky_event::<gst::event::Segment>(0).unwrap();
        let due = segment
            .segment()
            .downcast_ref::<gst::ClockTime>()
            .unwrap()
            .to_running_time(info.buffer().unwrap().dts());
        seen.lock().unwrap().extend(due.map(|due| now.nseconds() as i64 - due.nseconds() as i64));
        gst::PadProbeReturn::Ok
    });
    pipeline.set_state(gst::State::Playing).unwrap();
    pipeline
        .bus()
        .unwrap()
        .timed_pop_filtered(None, &[gst::MessageType::Eos, gst::MessageType::Error]);
    pipeline.set_state(gst::State::Null).unwrap();
    std::mem::take(&mut delays.lock().unwrap())
}

pub fn compare() {
    let folder = Folder::new();
    let front = reader(
        &folder.encode_source(Codec::H264, "testsrc2=size=256x160:rate=100", 200, X264_CBR),
        Codec::H264,
    );
    let mut all = [Vec::new(), Vec::new()];
    for _ in 0..5 {
        for (delays_so_far, pacer) in
            all.iter_mut().zip(["hrdsched sync=true", "hrdsched ! clocksync"])
        {
            delays_so_far
                .extend(delays(&format!("{front} ! {pacer} name=pacer ! fakesink async=false")));
        }
    }
    let [ours, theirs] = all.map(|mut delays| {
        delays.sort_unstable();
        (delays[delays.len() * 95 / 100] - delays[delays.len() * 5 / 100]) as f64 / 1e6
    });
    println!(
        "\nRelease times, 5th to 95th percentile: hrdsched {ours:.3} ms, clocksync {theirs:.3} ms, ratio {:.2}",
        ours / theirs
    );
}
