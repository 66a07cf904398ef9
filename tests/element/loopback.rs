// SPDX-License-Identifier: MPL-2.0

//! Real senders and receivers on the loopback interface. These run in real time, and assert
//! nothing that a slow machine could upset short of stalling for a second.

use std::sync::mpsc;

use gst::prelude::*;

use crate::support::encode::{Folder, X264_CBR, X265_VBR, reader};
use crate::support::run::{Fields, Launched, Run, pipeline, record};
use crate::support::writer::Codec;

const FRAMES: usize = 180;

/// Sends a stream in real time. With `stall_at`, the sender stops there until the receiver has
/// reported an underflow.
fn transmit(
    codec: Codec,
    pack: &str,
    source_caps: &str,
    unpack: &str,
    stall_at: Option<usize>,
) -> (Run, usize) {
    let (folder, number) = (Folder::new(), codec.number());
    let path = folder.encode(codec, FRAMES, if codec == Codec::H264 { X264_CBR } else { X265_VBR });
    let mut receiver = Launched::new(&format!(
        "udpsrc name=source address=127.0.0.1 port=0 buffer-size=2000000 timeout=4000000000 caps={source_caps} ! {unpack} ! h{number}parse \
         ! hrdsched sync=true measure-arrival=true ! avdec_h{number} ! fakesink name=screen async=false"
    ));
    let decoded = record(&receiver.pipeline.by_name("screen").unwrap().static_pad("sink").unwrap());
    receiver.pipeline.set_state(gst::State::Playing).unwrap();
    let port = receiver.pipeline.by_name("source").unwrap().property::<i32>("port");

    let sender = pipeline(&format!(
        "{} ! hrdsched name=pace sync=true ! h{number}parse ! {pack} ! udpsink host=127.0.0.1 port={port} sync=false",
        reader(&path, codec)
    ));
    let (resume, resumed) = mpsc::channel::<()>();
    let state = std::sync::Mutex::new((0, resumed));
    sender.by_name("pace").unwrap().static_pad("src").unwrap().add_probe(
        gst::PadProbeType::BUFFER,
        move |_, _| {
            let (count, resumed) = &mut *state.lock().unwrap();
            *count += 1;
            if Some(*count) == stall_at {
                let _ = resumed.recv();
            }
            gst::PadProbeReturn::Ok
        },
    );
    sender.set_state(gst::State::Playing).unwrap();
    if stall_at.is_some() {
        receiver.watch.wait_for(|message| message.has_name("hrd-underflow"));
    }
    drop(resume);
    let end = sender.bus().unwrap().timed_pop_filtered(
        gst::ClockTime::from_seconds(60),
        &[gst::MessageType::Eos, gst::MessageType::Error],
    );
    assert_eq!(end.unwrap().type_(), gst::MessageType::Eos);
    sender.set_state(gst::State::Null).unwrap();
    // The source has read everything by the time that the buffer runs dry.
    receiver.watch.poll();
    receiver.watch.wait_for(|message| {
        message.has_name("hrd-underflow")
            && message.structure().unwrap().number("au") > FRAMES as i64 - 5
    });
    receiver.watch.messages.pop();
    receiver.pipeline.send_event(gst::event::Eos::new());
    let run = receiver.finish();
    assert_eq!(run.error, None);
    let decoded = decoded.lock().unwrap().len();
    (run, decoded)
}

fn transport_stream(stall_at: Option<usize>) -> (Run, usize) {
    transmit(Codec::H264, "mpegtsmux", "video/mpegts,systemstream=true", "tsdemux", stall_at)
}

fn rtp(stall_at: Option<usize>) -> (Run, usize) {
    transmit(
        Codec::H265,
        "rtph265pay",
        "application/x-rtp,media=video,encoding-name=H265,clock-rate=90000",
        "rtph265depay",
        stall_at,
    )
}

#[test]
fn live_times_stay_with_a_demuxers_or_a_jitter_buffers() {
    let rtp = "application/x-rtp,media=video,encoding-name=H264,clock-rate=90000";
    // A jitter buffer's times may wander by as much as the pictures are reordered.
    let ways = [
        ("mpegtsmux", "video/mpegts,systemstream=true", "tsdemux", 20_000_000),
        ("rtph264pay", rtp, "rtpjitterbuffer ! rtph264depay", 190_000_000),
    ];
    for (pack, caps, unpack, most) in ways {
        let (run, _) = transmit(Codec::H264, pack, caps, unpack, None);
        run.assert_unharmed();
        assert!(run.largest_move() <= most, "{unpack}: {}", run.largest_move());
    }
}

fn assert_result((run, decoded): (Run, usize), stalls: usize) {
    assert_eq!(decoded, FRAMES);
    run.assert_unharmed();
    let arrivals: Vec<_> =
        run.named("hrd-underflow").iter().map(|fault| fault.text("arrival")).collect();
    assert_eq!(arrivals, vec!["measured"; stalls], "{:#?}", run.messages);
    assert_eq!(
        (run.faults().len(), run.named("hrd-recovered").len()),
        (stalls, stalls),
        "{:#?}",
        run.messages
    );
}

#[test]
fn a_transport_stream_over_udp_decodes_whole() {
    assert_result(transport_stream(None), 0);
}

#[test]
fn h265_over_rtp_decodes_whole() {
    assert_result(rtp(None), 0);
}

#[test]
fn a_stalled_transport_stream_gives_one_measured_underflow_and_recovers() {
    assert_result(transport_stream(Some(45)), 1);
}

#[test]
fn stalled_rtp_gives_one_measured_underflow_and_recovers() {
    assert_result(rtp(Some(45)), 1);
}
