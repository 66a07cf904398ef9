// SPDX-License-Identifier: MPL-2.0

//! H.265 parameters in the VPS, temporal sub-layers and nested SEI.

use crate::support::rig::check;
use crate::support::run::Fields;
use crate::support::steps;
use crate::support::writer::{Codec, FRAME, Kind, Picture, Schedule, Stream};

#[test]
fn parameters_in_the_vps_serve_where_the_sps_has_none() {
    let mut stream = Stream::new(Codec::H265);
    stream.hrd().in_vps = true;
    let mut pictures = stream.pictures(5, 10);
    pictures[4].bytes = 20_000;
    let run = check(&stream, &pictures, "");
    run.assert_faults(&[("cpb-underflow", 4)]);
    assert_eq!(steps(run.dts()), [FRAME; 4]);
}

/// Every second picture is in the upper sub-layer.
fn layered(lower_rate: u32) -> (Stream, Vec<Picture>) {
    let lower = Schedule { bit_rate: lower_rate, cpb_size: 200_000, cbr: false };
    let stream = Stream { lower_layer: Some(lower), ..Stream::new(Codec::H265) };
    let layer = |picture: Picture| match picture.order % 2 {
        0 => {
            let references = picture.references.iter().map(|order| order - 1).collect();
            Picture {
                references,
                nested: Some((picture.period, picture.timing.unwrap())),
                ..picture
            }
        }
        _ => Picture { kind: Kind::Disposable, temporal_id: 1, ..picture },
    };
    let pictures = stream.pictures(40, 40).into_iter().map(layer).collect();
    (stream, pictures)
}

#[test]
fn the_lower_sub_layer_is_judged_by_its_own_parameters_and_nested_sei() {
    let (stream, pictures) = layered(128_000);
    let run = check(&stream, &pictures, "highest-temporal-id=0 post-timing=true");
    run.assert_clean();
    assert_eq!(run.column("hrd-timing", "au"), (0..40).step_by(2).collect::<Vec<_>>());
    assert_eq!(steps(run.column("hrd-timing", "removal")), [2 * FRAME; 19]);
    assert!(
        run.column("hrd-timing", "bits").iter().all(|bits| (7400..8000).contains(bits)),
        "the outer SEI is not counted"
    );
    assert_eq!(steps(run.dts()), [FRAME; 39]);

    let (stream, pictures) = layered(64_000);
    check(&stream, &pictures, "").assert_clean();
    check(&stream, &pictures, "highest-temporal-id=1").assert_clean();
    assert_eq!(check(&stream, &pictures, "highest-temporal-id=0").named("hrd-underflow").len(), 1);
}

#[test]
fn a_sub_layer_without_nested_sei_is_reported_and_not_judged() {
    let (stream, mut pictures) = layered(64_000);
    pictures.iter_mut().for_each(|picture| picture.nested = None);
    let run = check(&stream, &pictures, "highest-temporal-id=0");
    run.assert_clean();
    run.assert_unharmed();
    assert!(
        run.named("hrd-status")
            .iter()
            .any(|status| status.text("reason").contains("temporal sub-layers"))
    );
}
