// SPDX-License-Identifier: MPL-2.0

//! The rules on PCRs, timestamps and carriage.

use super::{check, kinds, transport};
use crate::support::mux::{MILLISECOND, Packet, SECOND, Track, multiplex, pcr, set_pcr};
use crate::support::run::Fields;
use crate::support::writer::{Codec, Stream};

fn track() -> Track {
    Track::plain(1, Codec::H264, 150)
}

fn packets(track: Track) -> Vec<Packet> {
    multiplex(&[track], 1_000_000, 0)
}

/// The one fault's rule and indicator, if there is a fault.
fn verdict(packets: &[Packet]) -> Option<String> {
    let run = check(packets, "");
    assert!(kinds(&run).len() <= 1, "{:?}", run.faults());
    let fault = run.named("hrd-violation").into_iter().next()?;
    assert_eq!(
        (fault.text("culprit"), fault.number("program"), fault.number("pid")),
        ("multiplexer", 1, 0x100)
    );
    Some(format!("{} {}", fault.text("rule"), fault.text("indicator")))
}

#[test]
fn pcrs_may_be_100_ms_apart() {
    let with = |period| verdict(&packets(Track { pcr_period: period * MILLISECOND, ..track() }));
    assert_eq!(
        [98, 101, 400].map(with),
        [None, Some("pcr-interval 2.3a".into()), Some("pcr-interval 2.3a".into())]
    );
}

#[test]
fn a_pcr_may_be_500_ns_off_where_the_rate_is_constant() {
    let with = |error: &dyn Fn(usize) -> i64| {
        let mut packets = packets(track());
        for (index, packet) in packets.iter_mut().filter(|packet| pcr(packet).is_some()).enumerate()
        {
            set_pcr(packet, pcr(packet).unwrap() + error(index));
        }
        verdict(&packets)
    };
    let noise = |seed: u64, most: i64| {
        move |index: usize| fastrand::Rng::with_seed(seed << 20 | index as u64).i64(-most..=most)
    };
    (0..20).for_each(|seed| assert_eq!(with(&noise(seed, 13)), None));
    let wrong = Some("pcr-accuracy 2.4".to_owned());
    assert_eq!(with(&noise(1, 100)), wrong);
    for error in [17, -17, 5 * MILLISECOND] {
        assert_eq!(with(&|index| if index == 40 { error } else { 0 }), wrong);
    }
}

#[test]
fn a_multiplex_with_packets_taken_out_has_no_accuracy_to_judge() {
    for share in [1, 2, 50] {
        let (mut packets, mut random) = (packets(track()), fastrand::Rng::with_seed(1));
        packets
            .retain(|packet| crate::support::mux::pid(packet) != 0x1fff || random.u32(..share) > 0);
        assert_eq!(verdict(&packets), None);
    }
}

#[test]
fn a_new_time_base_needs_its_indicator_and_the_buffers_carry_on() {
    let track = track();
    for step in [-3600 * SECOND, -SECOND, 2 * SECOND, 7200 * SECOND] {
        let [old, new] = [0, step]
            .map(|start| multiplex(std::slice::from_ref(&track), 1_000_000, 5 * SECOND + start));
        let at = (1500..).find(|&at| pcr(&new[at]).is_some()).unwrap();
        let mut joined = [&old[..at], &new[at..]].concat();
        assert_eq!(verdict(&joined), Some("pcr-discontinuity 2.3b".into()), "{step}");
        joined[at][5] |= 0x80;
        let [whole, joined] = [&old, &joined].map(|packets| check(packets, ""));
        joined.assert_clean();
        for field in ["tested-access-units", "max-eb-fullness"] {
            assert_eq!(transport(&joined).number(field), transport(&whole).number(field));
        }
    }
}

#[test]
fn a_pts_is_needed_every_700_ms_unless_the_pictures_are_slower() {
    let in_pes_of =
        |bytes| verdict(&packets(Track { pes_bytes: Some(bytes), lead: SECOND, ..track() }));
    assert_eq!([12_000, 22_000].map(in_pes_of), [None, Some("pts-interval 2.5".into())]);
    assert_eq!(verdict(&packets(slides(SECOND, Vec::new()))), None);
}

/// An IDR picture every two seconds, each sent `lead` ahead.
fn slides(lead: i64, descriptors: Vec<u8>) -> Track {
    let stream = Stream { tick: Some((1, 1)), ..Stream::new(Codec::H264).without_hrd() };
    let mut track = Track { lead, descriptors, ..Track::new(1, &stream, &stream.pictures(4, 1)) };
    (0..).zip(&mut track.units).for_each(|(index, unit)| {
        (unit.dts, unit.pts) = (lead + 2 * index * SECOND, lead + 2 * index * SECOND)
    });
    track
}

#[test]
fn data_may_wait_10_s_and_a_still_picture_60() {
    let still = vec![40, 4, 77, 0, 30, 0xbf];
    let cases = [(10, Vec::new()), (11, Vec::new()), (60, still.clone()), (61, still)];
    let late = Some("data-delay 3.10".to_owned());
    assert_eq!(
        cases.map(|(lead, descriptors)| verdict(&packets(slides(lead * SECOND, descriptors)))),
        [None, late.clone(), None, late]
    );
}

#[test]
fn an_access_unit_needs_a_delimiter() {
    let mut track = track();
    track.units[60].data.drain(..6);
    check(&packets(track), "").assert_faults(&[("missing-delimiter", 60)]);
}

#[test]
fn one_wild_dts_troubles_only_its_own_picture() {
    for (error, fault) in
        [(30 * SECOND, "data-delay"), (3600 * SECOND, "data-delay"), (-30 * SECOND, "eb-underflow")]
    {
        let mut packets = packets(track());
        let packet = packets.iter_mut().filter(|packet| packet[1] == 0x41).nth(50).unwrap();
        packet[4..23]
            .copy_from_slice(&crate::support::mux::pes_header(Some([5 * SECOND / 2 + error; 2])));
        let run = check(&packets, "");
        let own: Vec<_> =
            run.faults().into_iter().filter(|(name, _)| name != "pts-interval").collect();
        assert_eq!(own, [(fault.to_owned(), 50)]);
    }
}
