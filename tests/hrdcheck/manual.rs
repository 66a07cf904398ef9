// SPDX-License-Identifier: MPL-2.0

//! Every hrdcheck command that the manual shows.

use crate::monitor::free_ports;
use crate::support::encode::{Folder, X264_CBR, X265_VBR};
use crate::support::writer::Codec;
use crate::{Outcome, command};

const PAGES: [&str; 4] = [
    include_str!("../../README.md"),
    include_str!("../../docs/hrdcheck.md"),
    include_str!("../../docs/repair.md"),
    include_str!("../../docs/tasks.md"),
];

#[test]
fn every_command_in_the_manual_runs() {
    let folder = Folder::new();
    for (codec, parameters) in [(Codec::H264, X264_CBR), (Codec::H265, X265_VBR)] {
        std::fs::rename(
            folder.encode(codec, 90, parameters),
            folder.path(&format!("in.{}", codec.number())),
        )
        .unwrap();
    }
    _ = ["in.mp4", "in.ts", "in.m3u8"].map(|name| folder.programme(name));
    let blocks = PAGES
        .iter()
        .flat_map(|page| page.split("```sh").skip(1))
        .map(|rest| rest.split("```").next().unwrap());
    let lines: Vec<_> =
        blocks.flat_map(str::lines).filter_map(|line| line.strip_prefix("hrdcheck ")).collect();
    assert!(lines.len() >= 9);
    for line in lines {
        // Nothing is sent to a feed, so it ends unread.
        let is_live = line.contains("://");
        let flags = line
            .replace("--listen 9930", "--listen 0 --duration 200ms")
            .replace("239.0.0.1", "127.0.0.1")
            .replace("5000", &free_ports(1)[0].to_string());
        let outcome = Outcome::of(command(&flags).current_dir(folder.path("")));
        match is_live {
            true => assert!(outcome.err.contains("/metrics"), "{line}: {}", outcome.err),
            false => assert_eq!(outcome.status, 0, "{line}: {}{}", outcome.out, outcome.err),
        }
    }
}
