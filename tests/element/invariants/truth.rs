// SPDX-License-Identifier: MPL-2.0

//! Makes a stream of any shape, together with the times that are true of it.

use fastrand::Rng;

use crate::support::SECOND;
use crate::support::writer::{CODECS, Codec, INITIAL_DELAY, Kind, Period, Picture, Stream, Timing};

/// How the pictures are spaced in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    Even,
    /// Remuxed at this many halves of the coded duration.
    Retimed(i64),
    Paused,
    Variable,
}

#[derive(Clone, Debug)]
pub struct Shot {
    pub picture: Picture,
    /// Its place in output order.
    pub rank: usize,
    pub pts: i64,
    pub dts: i64,
    /// From its SEI's removal time to its output time.
    pub delay: i64,
}

#[derive(Clone, Debug)]
pub struct Truth {
    pub stream: Stream,
    pub spacing: Spacing,
    pub frame: i64,
    /// Whether all pictures last alike.
    pub is_uniform: bool,
    /// In decoding order.
    pub shots: Vec<Shot>,
}

/// The B pictures between two anchors in decoding order, as a pyramid or in a row.
fn between(from: i32, to: i32, is_pyramid: bool, out: &mut Vec<(i32, bool)>) {
    if is_pyramid && to - from > 2 {
        let middle = (from + to) / 2;
        out.push((middle, true));
        between(from, middle, true, out);
        between(middle, to, true, out);
    } else {
        out.extend((from + 1..to).map(|position| (position, false)));
    }
}

/// Frames in decoding order, each with its position in output order.
fn frames(random: &mut Rng) -> Vec<(usize, Picture)> {
    let (most_b, is_pyramid) = ([0, 1, 2, 3, 3, 7][random.usize(..6)], random.bool());
    let (is_open, is_adaptive, group) = (random.bool(), random.bool(), random.i32(8..36));
    let (count, mut frames) = (random.i32(36..64), Vec::new());
    let (mut start, mut key, mut anchor) = (0, 0, -1);
    while anchor < count {
        let is_key = anchor < 0 || anchor - key >= group;
        let is_idr = anchor < 0 || (is_key && !is_open);
        let length = if is_adaptive { random.i32(0..=most_b) } else { most_b };
        let next = anchor + 1 + if is_idr { 0 } else { length };
        (start, key) = (if is_idr { next } else { start }, if is_key { next } else { key });
        let picture = |position: i32, kind, references: &[i32]| {
            let references = references.iter().map(|other| other - start).collect();
            let order = position - start;
            (position as usize, Picture { kind, order, references, ..Picture::default() })
        };
        frames.push(match (is_idr, is_key) {
            (true, _) => picture(next, Kind::Idr, &[]),
            (_, true) => picture(next, Kind::Cra, &[anchor]),
            _ => picture(next, Kind::Reference, &[anchor]),
        });
        let mut rest = Vec::new();
        between(anchor, next, is_pyramid, &mut rest);
        frames.extend(rest.into_iter().map(|(position, is_reference)| {
            let kind = if is_reference { Kind::Reference } else { Kind::Disposable };
            picture(position, if is_key { Kind::Rasl } else { kind }, &[anchor, next])
        }));
        anchor = next;
    }
    frames
}

/// The sums of `lengths` up to each entry.
fn starts(lengths: impl Iterator<Item = i64>) -> Vec<i64> {
    lengths.scan(0, |sum, length| Some(std::mem::replace(sum, *sum + length))).collect()
}

impl Truth {
    pub fn new(random: &mut Rng) -> Self {
        let codec = CODECS[random.usize(..2)];
        let frames = frames(random);
        let later_before = |index: usize| {
            frames[..index].iter().filter(|(position, _)| *position > frames[index].0).count()
        };
        let depth = (0..frames.len()).map(later_before).max().unwrap() + random.usize(..4) / 3;
        let spacing =
            [Spacing::Retimed(1), Spacing::Retimed(4), Spacing::Paused, Spacing::Variable]
                .get(random.usize(..7))
                .map_or(Spacing::Even, |spacing| *spacing);
        let has_pulldown = codec == Codec::H264 && random.u8(..6) == 0;
        let field_share = if codec == Codec::H264 && !has_pulldown { random.u8(..5) } else { 0 };
        let field_share = field_share.saturating_sub(2);

        let mut stream = Stream::new(codec);
        let frame_ticks = i64::from(stream.frame_ticks());
        let (units, scale) = [(1, 25), (1001, 30_000), (1, 50)][random.usize(..3)];
        let nanos = |ticks: i64| ticks * SECOND * units / (scale * frame_ticks);
        stream.tick = Some((units as u32, (scale * frame_ticks) as u32));
        (stream.reorder_depth, stream.dpb_size) = (depth as u32, depth as u32 + 3);
        stream.has_pic_struct = has_pulldown;

        // In ticks, by position in output order: as coded, and as really shown.
        let coded =
            |position: usize| frame_ticks + i64::from(has_pulldown && position.is_multiple_of(2));
        let shown = starts((0..frames.len()).map(|position| match spacing {
            Spacing::Paused if random.u8(..20) == 0 => coded(position) + random.i64(41..750) * 2,
            Spacing::Variable => coded(position) + random.i64(0..3) * frame_ticks,
            _ => coded(position),
        }));
        let sei_is_true = random.bool();
        stream.fixed_rate =
            !(sei_is_true && matches!(spacing, Spacing::Paused | Spacing::Variable));
        let signalled =
            if sei_is_true { shown.clone() } else { starts((0..frames.len()).map(coded)) };
        if random.bool() {
            stream = stream.without_hrd();
        }
        let decoded = |times: &[i64], index: usize| match index.checked_sub(depth) {
            Some(position) => times[position],
            None => (index as i64 - depth as i64) * frame_ticks,
        };
        let halves = if let Spacing::Retimed(halves) = spacing { halves } else { 2 };
        let origin = random.i64(1..100) * SECOND;
        let real = |ticks: i64| origin + nanos(ticks * halves) / 2;

        let (mut shots, mut period_start) = (Vec::new(), decoded(&signalled, 0));
        for (index, (position, mut picture)) in frames.iter().cloned().enumerate() {
            let is_key = matches!(picture.kind, Kind::Idr | Kind::Cra);
            let removal = decoded(&signalled, index);
            let delay = signalled[position] - removal;
            picture.pic_struct = if coded(position) > frame_ticks { 5 } else { 0 };
            let as_fields = random.u8(..2) < field_share;
            for field in 0..=i64::from(as_fields) {
                let mut picture = picture.clone();
                picture.bottom_field = as_fields.then_some(field == 1);
                if is_key && field == 1 {
                    picture.kind = Kind::Reference;
                }
                let timing = Timing {
                    removal: (removal + field - period_start) as u64,
                    output: delay as u32,
                };
                picture.timing = stream.hrd.as_ref().map(|_| timing);
                if is_key && field == 0 {
                    let period = Period { delay: INITIAL_DELAY, ..Period::default() };
                    picture.period = stream.hrd.as_ref().map(|_| period);
                    period_start = removal;
                }
                shots.push(Shot {
                    picture,
                    rank: 2 * position + field as usize,
                    pts: real(shown[position] + field),
                    dts: real(decoded(&shown, index) + field),
                    delay: nanos(delay),
                });
            }
        }
        let is_uniform = !has_pulldown && field_share == 0;
        Self { stream, spacing, frame: nanos(frame_ticks * halves) / 2, is_uniform, shots }
    }
}
