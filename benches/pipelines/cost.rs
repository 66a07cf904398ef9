// SPDX-License-Identifier: MPL-2.0

//! CPU time of the elements in a pipeline, over the same with what they are held against.

use crate::inputs::{CASES, containers, input, long_input, sixteen_programs};
use crate::support::encode::reader;
use crate::support::writer::{CODECS, Codec};
use crate::timing::{FEW_ROUNDS, MANY_ROUNDS, of_pipeline};
use crate::turns::compare;

pub fn behind_a_parser(filter: &str) {
    let heading = std::sync::Once::new();
    for (case, codec) in CASES.iter().flat_map(|case| CODECS.map(|codec| (case, codec))) {
        let number = codec.number();
        for format in ["byte-stream", if codec == Codec::H264 { "avc" } else { "hvc1" }] {
            let name = format!("{} H.{number} {format}", case.name);
            if !name.contains(filter) {
                continue;
            }
            heading.call_once(|| {
                println!(
                    "{:<36}{:>10}{:>13}{:>10}",
                    "CPU time over identity's", "hrdsched", "timestamper", "hrdwrite"
                )
            });
            let front = format!(
                "{} ! video/x-h{number},stream-format={format},alignment=au",
                reader(&input(case, codec), codec)
            );
            let [_, (_, ours), (_, theirs), (_, writer)] = compare(
                MANY_ROUNDS,
                [
                    "identity",
                    "hrdsched",
                    &format!("h{number}timestamper"),
                    "hrdwrite on-fault=message",
                ],
                |element| of_pipeline(&format!("{front} ! {element} ! fakesink")),
            );
            println!("{name:<36}{ours:>10.3}{theirs:>13.3}{writer:>10.3}");
        }
    }
}

pub fn without_a_parser() {
    for codec in CODECS {
        let (path, number) = (long_input(codec), codec.number());
        let description = format!(
            "filesrc location={} blocksize=262144 ! video/x-h{number},stream-format=byte-stream ! hrdsched timestamps=keep ! fakesink",
            path.display()
        );
        let [(seconds, _)] =
            compare(FEW_ROUNDS, [description], |description| of_pipeline(description));
        let played = 8.0 * std::fs::metadata(&path).unwrap().len() as f64
            / (f64::from(CASES[1].kilobits) * 1000.0);
        println!(
            "Channels of 1080p50 H.{number} a core, without the network: {:.0}",
            played / seconds
        );
    }
}

pub fn beside_a_demuxer() {
    println!("{:<28}{:>10}{:>13}{:>8}", "CPU seconds", "tsdemux", "hrdtscheck", "ratio");
    for (name, path) in
        [("1 program", containers()[1].clone()), ("16 programs", sixteen_programs())]
    {
        let [(theirs, _), (ours, ratio)] =
            compare(FEW_ROUNDS, ["tsdemux", "hrdtscheck"], |element| {
                of_pipeline(&format!(
                    "filesrc location={} blocksize=262144 ! {element} ! fakesink",
                    path.display()
                ))
            });
        println!("{name:<28}{theirs:>10.3}{ours:>13.3}{ratio:>8.2}");
    }
}

pub fn beside_a_muxer() {
    let source = format!("filesrc location={} blocksize=262144", containers()[1].display());
    let [(theirs, _), (ours, ratio)] = compare(
        5,
        ["tsdemux ! h264parse ! mpegtsmux alignment=7", "hrdtssched bitrate=25000000"],
        |elements| of_pipeline(&format!("{source} ! {elements} ! fakesink")),
    );
    println!(
        "CPU seconds to multiplex again: tsdemux and mpegtsmux {theirs:.3}, hrdtssched {ours:.3}, ratio {ratio:.2}"
    );
}
