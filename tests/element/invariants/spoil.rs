// SPDX-License-Identifier: MPL-2.0

//! Spoils a true timeline, and remembers which of its times are still sound.
//!
//! Faults are planted so that the fewest times that have to go are just the planted ones: they lie
//! a few pictures apart, and a wrong time passes at least two of its neighbours.

use fastrand::Rng;

use super::truth::{Spacing, Truth};
use crate::support::writer::Kind;
use crate::support::{MILLISECOND, SECOND};

#[derive(Clone, Debug)]
pub struct Sent {
    pub data: Vec<u8>,
    pub rank: usize,
    pub pts: Option<i64>,
    pub dts: Option<i64>,
    /// The PTS that has to come out, if one has to.
    pub sound_pts: Option<i64>,
    pub is_dts_sound: bool,
    pub delay: i64,
    /// When a live source would send it.
    pub arrival: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Missing,
    Repeated,
    Outlier,
    OutlierInBoth,
    DtsMissing,
    DtsOutlier,
    WrongSei,
    NoSei,
    Lost,
}

const FAULTS: [Fault; 9] = [
    Fault::Missing,
    Fault::Repeated,
    Fault::Outlier,
    Fault::OutlierInBoth,
    Fault::DtsMissing,
    Fault::DtsOutlier,
    Fault::WrongSei,
    Fault::NoSei,
    Fault::Lost,
];

/// What a container does to all the times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Habit {
    Faithful,
    NoDts,
    PtsAsDts,
    DecodingOrder,
    KeyFramesOnly,
    OnlyDts,
    NoTimes,
}

#[derive(Debug)]
pub struct Case {
    pub truth: Truth,
    pub habit: Habit,
    pub is_exact: bool,
    /// Each with the picture that has it, in decoding order.
    pub faults: Vec<(usize, Fault)>,
    /// The key frame from which all times are earlier, and by how much.
    pub join: Option<(usize, i64)>,
    pub sent: Vec<Sent>,
}

fn choose_faults(truth: &Truth, habit: Habit, random: &mut Rng) -> Vec<(usize, Fault)> {
    let mut faults: Vec<(usize, Fault)> = Vec::new();
    for _ in 0..random.usize(..5) {
        let index = if random.u8(..8) == 0 { 0 } else { random.usize(..truth.shots.len()) };
        let fault = FAULTS[random.usize(..FAULTS.len())];
        let is_near = |&(other, _): &(usize, Fault)| {
            other.abs_diff(index) < 4
                || truth.shots[other].rank.abs_diff(truth.shots[index].rank) < 9
        };
        let is_possible = match fault {
            // The first picture brings the parameter sets.
            Fault::Lost => index > 0 && habit != Habit::DecodingOrder,
            Fault::WrongSei | Fault::NoSei => truth.stream.hrd.is_some(),
            Fault::DtsMissing | Fault::DtsOutlier => {
                matches!(habit, Habit::Faithful | Habit::OnlyDts) && index > 0
            }
            _ => matches!(habit, Habit::Faithful | Habit::NoDts | Habit::PtsAsDts),
        };
        if is_possible && !faults.iter().any(is_near) {
            faults.push((index, fault));
        }
    }
    faults
}

/// A time that passes at least two of `times`, or nothing if there are too few on that side.
fn outlier(own: i64, times: impl Iterator<Item = i64>, random: &mut Rng) -> Option<i64> {
    let direction = if random.bool() { 1 } else { -1 };
    let mut distances: Vec<_> =
        times.map(|time| (time - own) * direction).filter(|&distance| distance > 0).collect();
    distances.sort_unstable();
    let beyond = [random.i64(3..30), random.i64(100..900), 36_000_000][random.usize(..3)];
    Some(own + direction * (distances.get(2)? + beyond * MILLISECOND)).filter(|&time| time >= 0)
}

impl Case {
    pub fn new(random: &mut Rng) -> Self {
        let mut truth = Truth::new(random);
        let others = [Habit::PtsAsDts, Habit::DecodingOrder, Habit::KeyFramesOnly, Habit::OnlyDts];
        let habits = [&[Habit::Faithful; 4][..], &[Habit::NoDts; 4], &others, &[Habit::NoTimes]];
        let habit = habits.concat()[random.usize(..13)];
        let faults = choose_faults(&truth, habit, random);
        for &(index, fault) in &faults {
            let timing = &mut truth.shots[index].picture.timing;
            match (fault, timing.as_mut()) {
                (Fault::NoSei, _) => *timing = None,
                (Fault::WrongSei, Some(timing)) => {
                    timing.output += [28, 1000, 700_000_000][random.usize(..3)]
                }
                _ => {}
            }
        }
        let pictures: Vec<_> = truth.shots.iter().map(|shot| shot.picture.clone()).collect();
        let (rounds, jitter) =
            (random.u8(..3) == 0, if random.u8(..5) == 0 { truth.frame / 10 } else { 0 });
        let blur = |time: i64| {
            let time = time + Rng::with_seed(time as u64).i64(0..=jitter);
            if rounds { time / MILLISECOND * MILLISECOND } else { time }
        };
        let sent =
            truth.stream.write(&pictures).into_iter().zip(&truth.shots).map(|(data, shot)| {
                let (pts, dts) = (Some(blur(shot.pts)), Some(blur(shot.dts)));
                let (rank, delay, arrival) = (shot.rank, shot.delay, shot.dts);
                Sent { data, rank, pts, dts, sound_pts: pts, is_dts_sound: true, delay, arrival }
            });
        let (sent, is_exact) = (sent.collect(), !rounds && jitter == 0);
        let mut case = Self { truth, habit, is_exact, faults, join: None, sent };
        case.join(random);
        for (index, fault) in case.faults.clone() {
            case.plant(index, fault, random);
        }
        case.apply_habit(random);
        let mut index = 0..;
        let faults = &case.faults;
        case.sent.retain(|_| !faults.contains(&(index.next().unwrap(), Fault::Lost)));
        case
    }

    /// Whether the right times can be told without looking further ahead than a live stream allows.
    /// docs/timestamps.md lists these exceptions.
    pub fn is_decidable_live(&self) -> bool {
        let spacing = self.truth.spacing;
        let lacks_some = self.sent.iter().any(|sent| sent.pts.is_none());
        let is_too_fast = (spacing == Spacing::Retimed(1) && lacks_some)
            || (self.habit == Habit::KeyFramesOnly && spacing != Spacing::Even);
        let is_disguised = self.habit == Habit::DecodingOrder && spacing != Spacing::Even;
        // Until the pace is known, a wrong time can be just the one that the declared rate foretells.
        let is_early_wrong = |&(index, fault): &(usize, Fault)| match fault {
            Fault::OutlierInBoth if index == 0 => true,
            Fault::NoSei | Fault::WrongSei => {
                let has_only_pts = self.habit == Habit::KeyFramesOnly
                    && matches!(self.truth.shots[index].picture.kind, Kind::Idr | Kind::Cra);
                (index == 0 && lacks_some) || has_only_pts
            }
            _ => index < 12 && (spacing != Spacing::Even || !self.truth.is_uniform),
        };
        !(is_too_fast || is_disguised || self.faults.iter().any(is_early_wrong))
    }

    /// Makes the times step back at a key frame, by a few frames or to the start.
    fn join(&mut self, random: &mut Rng) {
        let shots = &self.truth.shots;
        let key = (12..shots.len() - 24).find(|&index| shots[index].picture.kind == Kind::Idr);
        let is_plain = matches!(self.habit, Habit::Faithful | Habit::NoDts)
            && matches!(self.truth.spacing, Spacing::Even)
            && self.faults.is_empty();
        let Some(key) = key.filter(|_| is_plain && random.bool()) else {
            return;
        };
        let frames = random.i64(1..4);
        let by = if random.bool() { frames * self.truth.frame } else { 40 * SECOND };
        self.join = Some((key, by));
        let first = shots[key].rank;
        for (index, sent) in self.sent.iter_mut().enumerate() {
            let shift = if index < key { by } else { 0 };
            (sent.pts, sent.dts) = (sent.pts.map(|t| t + shift), sent.dts.map(|t| t + shift));
            sent.arrival += by;
            // A small overlap is worked off by a quarter of each interval.
            let is_clear = index < key - 1 && sent.rank + 2 * frames as usize + 2 < first
                || (by < SECOND && sent.rank > first + 16 * frames as usize + 4);
            (sent.sound_pts, sent.is_dts_sound) = (sent.pts.filter(|_| is_clear), false);
        }
    }

    fn plant(&mut self, index: usize, fault: Fault, random: &mut Rng) {
        let (own, others) = (self.sent[index].clone(), &self.sent);
        let (pts, dts) = match fault {
            Fault::Missing => (None, own.dts),
            Fault::DtsMissing => (own.pts, None),
            Fault::DtsOutlier => {
                let times =
                    others.iter().filter(|other| other.rank % 2 == 0).filter_map(|other| other.dts);
                (own.pts, outlier(own.dts.unwrap(), times, random).or(own.dts))
            }
            Fault::Repeated if index > 0 => {
                // Of two neighbours with one time, only even spacing tells which has it by right.
                let is_neighbour = others[index - 1].rank.abs_diff(own.rank) <= 4;
                if (is_neighbour && self.truth.spacing != Spacing::Even)
                    || others[index - 1].rank % 2 == 1
                {
                    return;
                }
                (others[index - 1].pts, own.dts)
            }
            Fault::Outlier | Fault::OutlierInBoth => {
                let frames = others.iter().filter(|other| other.rank % 2 == 0);
                let times = frames.filter_map(|other| other.sound_pts);
                let Some(pts) = outlier(own.pts.unwrap(), times, random) else {
                    return;
                };
                // Between its neighbours in decoding order, it is what stamping in that order gives.
                let near = |index: usize| others.get(index).and_then(|other| other.pts);
                if near(index.wrapping_sub(1)) < Some(pts)
                    && Some(pts) <= near(index + 1).max(near(index + 2))
                {
                    return;
                }
                let moved = own.dts.map(|dts| (dts + pts - own.pts.unwrap()).max(0));
                (Some(pts), if fault == Fault::Outlier { own.dts } else { moved })
            }
            _ => return,
        };
        let sent = &mut self.sent[index];
        sent.sound_pts = own.sound_pts.filter(|_| pts == own.pts);
        // A DTS is unsound too if its picture's PTS is replaced by an earlier one.
        sent.is_dts_sound = dts == own.dts && pts == own.pts;
        (sent.pts, sent.dts) = (pts, dts);
    }

    fn apply_habit(&mut self, random: &mut Rng) {
        let mut sorted: Vec<_> = self.sent.iter().map(|sent| (sent.rank, sent.pts)).collect();
        sorted.sort_unstable();
        let has_fields = sorted.iter().any(|(rank, _)| rank % 2 == 1);
        let drops_second_fields = random.bool();
        let mut dealt = sorted.iter().filter(|(rank, _)| rank % 2 == 0).map(|&(_, pts)| pts);
        for (sent, shot) in self.sent.iter_mut().zip(&self.truth.shots) {
            let is_key = matches!(shot.picture.kind, Kind::Idr | Kind::Cra);
            let is_second = sent.rank % 2 == 1;
            (sent.pts, sent.dts) = match self.habit {
                Habit::DecodingOrder if is_second => (None, None),
                Habit::DecodingOrder => dealt.next().map(|pts| (pts, pts)).unwrap(),
                _ if has_fields && is_second && drops_second_fields => (None, None),
                Habit::Faithful => (sent.pts, sent.dts),
                Habit::NoDts => (sent.pts, None),
                Habit::PtsAsDts => (sent.pts, sent.pts),
                Habit::KeyFramesOnly => (sent.pts.filter(|_| is_key), None),
                Habit::OnlyDts => (None, sent.dts),
                Habit::NoTimes => (None, None),
            };
            sent.sound_pts = sent.sound_pts.filter(|_| sent.pts.is_some());
            sent.is_dts_sound &= self.habit == Habit::Faithful && sent.dts.is_some();
        }
    }
}
