// SPDX-License-Identifier: MPL-2.0

//! Arbitrary bytes as H.264.
#![no_main]

include!("../support/internals.rs");

#[allow(dead_code)]
mod drive;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = drive::parse(data, syntax::Codec::H264, writer::Codec::H264);
});
