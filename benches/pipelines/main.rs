// SPDX-License-Identifier: MPL-2.0

//! The elements and hrdcheck, beside what they are held against. An argument runs
//! only the cases whose name contains it.

#[path = "../../tests/support/mod.rs"]
mod support;

mod checker;
mod cost;
mod inputs;
mod network;
mod pacing;
mod timing;
mod turns;
mod udp;

fn main() {
    let filter =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    cost::behind_a_parser(&filter);
    let others: [(&str, fn()); 10] = [
        ("network", network::compare),
        ("channels", cost::without_a_parser),
        ("demuxer", cost::beside_a_demuxer),
        ("scheduler", cost::beside_a_muxer),
        ("hrdcheck", checker::beside_other_readers),
        ("repair", checker::repair_beside_a_copy),
        ("ladder", checker::ladder_beside_plain_files),
        ("hostile", checker::on_hostile_input),
        ("udp", udp::compare),
        ("pacing", pacing::compare),
    ];
    others.into_iter().filter(|(name, _)| name.contains(&filter)).for_each(|(_, run)| run());
}
