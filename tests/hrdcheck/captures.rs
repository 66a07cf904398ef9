// SPDX-License-Identifier: MPL-2.0

//! Packet captures as input.

use crate::hrdcheck;
use crate::support::encode::Folder;
use crate::support::mux::{Track, multiplex};
use crate::support::writer::Codec;

const BIT_RATE: u64 = 400_000;

/// Each with its time in microseconds.
type Frames = Vec<(u64, Vec<u8>)>;

/// Four seconds of a conforming multiplex to 239.0.0.1, in Ethernet frames with a VLAN tag.
fn flow(port: u16, is_rtp: bool) -> Frames {
    let packets = multiplex(&[Track::plain(1, Codec::H264, 100)], BIT_RATE as i64, 0);
    let frame = |(index, packets): (u16, &[[u8; 188]])| {
        let rtp = [&[0x80, 33][..], &index.wrapping_sub(20).to_be_bytes(), &[0; 8]].concat();
        let data = [if is_rtp { &rtp[..] } else { &[] }, packets.as_flattened()].concat();
        let [ip_len, udp_len] = [28, 8].map(|header| (data.len() as u16 + header).to_be_bytes());
        let ip = [&[0x45, 0][..], &ip_len, &[0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 239, 0, 0, 1]]
            .concat();
        let frame = [
            &[2; 12][..],
            &[0x81, 0, 0, 7, 8, 0],
            &ip,
            &[4, 0],
            &port.to_be_bytes(),
            &udp_len,
            &[0, 0],
            &data,
        ];
        (u64::from(index) * 1316 * 8_000_000 / BIT_RATE, frame.concat())
    };
    (0..).zip(packets.chunks(7)).map(frame).collect()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn pcap(frames: &Frames) -> Vec<u8> {
    let record = |(time, frame): &(u64, Vec<u8>)| {
        let len = frame.len() as u32;
        [words(&[(time / 1_000_000) as u32, (time % 1_000_000) as u32, len, len]), frame.clone()]
            .concat()
    };
    words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1])
        .into_iter()
        .chain(frames.iter().flat_map(record))
        .collect()
}

fn pcapng(frames: &Frames) -> Vec<u8> {
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let len = body.len() as u32 + 12;
        [words(&[kind, len]), body, words(&[len])].concat()
    };
    let packet = |(time, frame): &(u64, Vec<u8>)| {
        let len = frame.len() as u32;
        block(6, [words(&[0, 0, *time as u32, len, len]), frame.clone()].concat())
    };
    let head = [
        block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX])),
        block(1, words(&[1, 0])),
    ];
    head.concat().into_iter().chain(frames.iter().flat_map(packet)).collect()
}

#[test]
fn each_flow_of_a_clean_capture_conforms_even_if_its_rtp_is_out_of_order() {
    let (folder, mut rtp) = (Folder::new(), flow(5002, true));
    let (early, late) = (rtp[19].1.clone(), rtp[20].1.clone());
    (rtp[19].1, rtp[20].1) = (late, early);
    let mut frames = [flow(5000, false), rtp].concat();
    frames.sort_by_key(|frame| frame.0);
    for data in [pcap(&frames), pcapng(&frames)] {
        let outcome = hrdcheck("--json", folder.save("capture", &data));
        let found: Vec<_> = outcome
            .results()
            .iter()
            .map(|result| (result["variant"].clone(), result["stats"]["access-units"].clone()))
            .collect();
        assert_eq!(
            found,
            ["239.0.0.1:5000", "239.0.0.1:5002"].map(|name| (name.into(), 100.into()))
        );
        assert_eq!(outcome.status, 0, "{}", outcome.out);
    }
}

#[test]
fn a_capture_shows_its_losses_and_outages() {
    let (folder, mut frames) = (Folder::new(), flow(5000, true));
    frames.iter_mut().skip(100).for_each(|frame| frame.0 += 2_000_000);
    let stalled = folder.save("stalled.pcap", &pcap(&frames));
    let outage = &hrdcheck("--json", &stalled).result()["outages"][0];
    assert_eq!(
        (&outage["running-time"], &outage["duration"]),
        (&(frames[99].0 * 1000).into(), &((frames[100].0 - frames[99].0) * 1000).into())
    );
    assert_eq!(["", "--ignore outage"].map(|flags| hrdcheck(flags, &stalled).status), [1, 0]);
    frames.drain(50..53);
    assert_eq!(
        hrdcheck("--json", folder.save("lossy.pcap", &pcap(&frames))).result()["lost-rtp-packets"],
        3
    );
}

#[test]
fn no_damaged_capture_passes() {
    let (folder, frames) = (Folder::new(), flow(5000, false));
    let snapped: Frames =
        frames.iter().map(|(time, frame)| (*time, frame[..96].to_vec())).collect();
    for write in [pcap, pcapng] {
        let whole = write(&frames);
        for (data, words) in [
            (&whole[..whole.len() - 100], "cut off"),
            (&write(&snapped), "cut short"),
            (&write(&Vec::new()), "no H.264"),
        ] {
            let outcome = hrdcheck("", folder.save("capture", data));
            assert!(outcome.status == 2 && outcome.err.contains(words), "{words}: {}", outcome.err);
        }
    }
}
