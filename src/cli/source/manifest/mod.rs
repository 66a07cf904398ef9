// SPDX-License-Identifier: MPL-2.0

//! Reads every segment of every rendition of an HLS playlist or an MPD, once.

mod dash;
mod fetch;
mod hls;
mod reader;

use std::time::{Duration, Instant};

use url::Url;

use super::bytes::Bytes;
use super::{Event, Output, POLL, http};
use crate::cli::failure::Failure;
use crate::manifest::{Ladder, Protocol, VariantStream};
use reader::Reader;

/// A day of segments of a second, with long names.
const MAX_MANIFEST_BYTES: usize = 32 << 20;
const SHORTEST_RELOAD: Duration = Duration::from_millis(500);
const LONGEST_RELOAD: Duration = Duration::from_secs(60);
/// So many segments or reloads in a row may fail before a rendition is given up.
const MAX_FAILURES: u32 = 10;

/// Whether a few bytes may be the first of a manifest.
pub fn may_begin(head: &[u8]) -> bool {
    ["#EXT", "<?x", "<MPD"]
        .iter()
        .any(|start| encoding_rs::UTF_8.decode(head).0.trim_start().starts_with(start))
}

pub fn protocol(head: &[u8]) -> Option<Protocol> {
    match encoding_rs::UTF_8.decode(head).0.trim_start() {
        text if text.starts_with("#EXTM3U") => Some(Protocol::Hls),
        text if text.starts_with('<')
            && ["<MPD", ":MPD", "DOCTYPE MPD"].iter().any(|name| text.contains(name)) =>
        {
            Some(Protocol::Dash)
        }
        _ => None,
    }
}

fn text(mut bytes: Bytes) -> Result<String, Failure> {
    match bytes.peek(MAX_MANIFEST_BYTES + 1)? {
        text if text.len() > MAX_MANIFEST_BYTES => {
            Err(Failure::other("the manifest is larger than 32 MiB"))
        }
        text => Ok(encoding_rs::UTF_8.decode(text).0.into_owned()),
    }
}

/// Whether it is the sink that has failed, and not what was being read.
fn ends_all(failure: &Failure) -> bool {
    matches!(
        failure,
        Failure::Stopped | Failure::Silent | Failure::IsOutput(_) | Failure::Unrepairable(_)
    )
}

fn reload_time(wait: i64) -> Instant {
    Instant::now()
        + Duration::from_nanos(wait.unsigned_abs()).clamp(SHORTEST_RELOAD, LONGEST_RELOAD)
}

fn wait_until(time: Instant, output: &Output) -> Result<(), Failure> {
    while Instant::now() < time {
        output.sink.poll(None)?;
        std::thread::sleep(POLL);
    }
    Ok(())
}

fn report<'a>(
    protocol: Protocol,
    readers: impl Iterator<Item = &'a Reader>,
    streams: &[VariantStream],
    output: &Output,
) -> Result<(), Failure> {
    let renditions = readers.map(|reader| &reader.rendition).collect();
    output.send(Event::Ladder(&Ladder { protocol, renditions, streams }))
}

/// Fails if segments have been read, and none of them has had video of ours.
fn expect_video<'a>(readers: impl Iterator<Item = &'a Reader>) -> Result<(), Failure> {
    let lacks: Option<Vec<_>> = readers.map(Reader::lack_of_video).collect();
    lacks
        .and_then(|lacks| lacks.into_iter().max_by_key(|lack| lack.to_string().len()))
        .map_or(Ok(()), Err)
}

/// `url` is where the bytes have come from, unless that is standard input.
pub fn read(
    protocol: Protocol,
    bytes: Bytes,
    url: Option<Url>,
    output: &Output,
) -> Result<(), Failure> {
    let (text, client) = (text(bytes)?, http::Client::default());
    match protocol {
        Protocol::Hls => hls::read(&text, url, &client, output),
        Protocol::Dash => dash::read(text, url, &client, output),
    }
}
