// SPDX-License-Identifier: MPL-2.0

//! HLS playlists and DASH MPDs: what they list and claim, what their segments really hold, and where
//! the two differ. It reads no clock and does no I/O. Times are nanoseconds, and rates bits a second.

mod alignment;
mod apple;
mod claims;
mod codecs;
pub(crate) mod dash;
mod finding;
pub(crate) mod hls;
mod ladder;
mod listing;
mod probe;
mod rates;
mod rendition;
mod segments;
mod tag;

pub(crate) use finding::Finding;
pub(crate) use ladder::{Ladder, LadderReport, Row};
pub(crate) use listing::{
    Key, Presence, Protocol, Resource, Role, Segment, SegmentList, Variant, VariantStream,
};
pub(crate) use probe::{Probe, Sample};
pub(crate) use rendition::Rendition;

/// Media times that count from 1970 are taken modulo so many seconds, which is 8.5 years.
pub(crate) const MEDIA_TIME_WRAP: u64 = 1 << 28;

/// A URI without its user, password and query, which may hold a token.
pub(crate) fn public_name(uri: &str) -> &str {
    let path = uri.split(['?', '#']).next().unwrap_or(uri);
    path.rsplit_once('@')
        .map_or(path, |(before, after)| if before.contains("://") { after } else { path })
}

/// To the millisecond.
fn seconds(nanos: i64) -> f64 {
    (nanos as f64 / 1e6).round() / 1000.0
}
