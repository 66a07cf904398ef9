// SPDX-License-Identifier: MPL-2.0

//! What a viewer would notice of a reception.

use super::receiver::{Delivered, Reception};
use crate::support::{MILLISECOND, SECOND};

#[derive(Clone, Debug)]
pub struct Score {
    /// For each picture in decoding order, the sender's time and how far its PTS is from that of its audio.
    pub lip_sync: Vec<(i64, i64)>,
    /// How many intervals between pictures are more than 10 ms from the sender's.
    pub uneven: usize,
    /// The longest time for which a picture stays on the screen.
    pub longest_freeze: i64,
    /// In output order, the sender's time of each picture and when it is shown.
    shown: Vec<(i64, i64)>,
}

impl Delivered {
    /// A sink shows a picture without a PTS at once.
    fn shown(&self) -> i64 {
        self.pts.map_or(0, |pts| pts + self.latency).max(self.released)
    }
}

impl Reception {
    pub fn score(&self) -> Score {
        // After a restart the sender's times come again, seconds later.
        let from_audio = |picture: &Delivered| {
            let near = self
                .audio
                .iter()
                .filter(|audio| (audio.true_time - picture.true_time).abs() < SECOND);
            let own = near.min_by_key(|audio| {
                (
                    (audio.true_time - picture.true_time).abs(),
                    (audio.released - picture.released).abs(),
                )
            });
            let offset = |delivered: &Delivered| Some(delivered.pts? - delivered.true_time);
            let own_offset = offset(picture)?;
            let distance = own.and_then(offset).map_or(0, |audio| (own_offset - audio).abs());
            Some((picture.true_time, distance))
        };
        let runs = self.video.chunk_by(|last, next| next.true_time > last.true_time - SECOND);
        let mut in_order = Vec::new();
        for run in runs {
            let start = in_order.len();
            in_order.extend_from_slice(run);
            in_order[start..].sort_by_key(|picture| picture.true_time);
        }
        // The end of the feed cuts a group of pictures short.
        in_order.truncate(in_order.len() - 5);
        // A picture that is due before the last one cannot be shown sooner.
        let shown = in_order.iter().scan(0, |last, picture| {
            *last = picture.shown().max(*last);
            Some((picture.true_time, *last))
        });
        let shown: Vec<_> = shown.collect();
        let intervals = crate::support::steps(shown.iter().map(|&(_, time)| time));
        let true_intervals =
            crate::support::steps(in_order.iter().map(|picture| picture.true_time));
        Score {
            lip_sync: self.video.iter().filter_map(from_audio).collect(),
            uneven: intervals
                .iter()
                .zip(true_intervals)
                .filter(|&(own, sent)| (own - sent).abs() > 10 * MILLISECOND)
                .count(),
            longest_freeze: intervals.into_iter().max().unwrap(),
            shown,
        }
    }
}

impl Score {
    /// The most by which it is further from the audio than another, averaged over 25 pictures. The
    /// other may lack pictures, as a parser drops a PTS that it has seen before.
    pub fn lip_sync_beyond(&self, other: &Self) -> i64 {
        let mut own = self.lip_sync.iter();
        let excess = other
            .lip_sync
            .iter()
            .map_while(|&(time, distance)| Some(own.find(|own| own.0 == time)?.1 - distance));
        let excess: Vec<_> = excess.collect();
        assert!(excess.len() + 10 > other.lip_sync.len(), "pictures are missing");
        excess.windows(25).map(|second| second.iter().sum::<i64>() / 25).max().unwrap()
    }

    /// Of the freezes that are longer than any of another's, the most by which one also ends later. One
    /// that only begins sooner has shown the picture before it on time.
    pub fn freeze_beyond(&self, other: &Self) -> i64 {
        let beyond = self.shown.windows(2).map(|pair| {
            let [(_, began), (picture, ended)] = [pair[0], pair[1]];
            // If the other lacks the picture, its freeze lasts until the next.
            let ends_there = |last, next| next == picture || (last < picture && picture < next);
            let same = other.shown.windows(2).filter(|its| ends_there(its[0].0, its[1].0));
            let later = same.map(|its| ended - its[1].1).min_by_key(|later| later.abs());
            (ended - began - other.longest_freeze).min(later.unwrap_or(i64::MAX))
        });
        beyond.max().unwrap()
    }

    /// How many pictures are more than 100 ms from their audio.
    pub fn out_of_sync(&self) -> usize {
        self.lip_sync.iter().filter(|(_, distance)| *distance > 100 * MILLISECOND).count()
    }
}
