// SPDX-License-Identifier: MPL-2.0

//! Gathers faults into episodes, so that each is reported when it begins and when it ends.

use super::report::{Began, Ended, Fault, FaultDetail, Place, Reading, Remark, Report};
use super::{ConstraintId, Coverage, TestId};
use crate::report::{Layer, Rule};
use crate::syntax::Codec;

/// Access units without a recurrence after which an intermittent fault is over: longer than any
/// pattern of picture types.
const QUIET_ACCESS_UNITS: u64 = 64;

/// How much there has been of one kind of fault.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Count {
    /// Counted once for each test or rule that an access unit fails.
    pub access_units: u64,
    pub episodes: u64,
    /// Nanoseconds of running time.
    pub duration: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub underflows: Count,
    pub overflows: Count,
    pub measured_underflows: Count,
    pub measured_overflows: Count,
    pub violations: Count,
    pub advice: Count,
    pub coverage: Coverage,
}

impl Counts {
    /// Starts counting again in mid-stream.
    pub fn reset(&mut self) {
        *self = Self { coverage: self.coverage.emptied(), ..Self::default() };
    }

    fn of(&mut self, fault: Fault) -> &mut Count {
        let is_measured = fault.rule().layer() == Layer::Arrival;
        match fault {
            Fault::Underflow(..) if is_measured => &mut self.measured_underflows,
            Fault::Overflow(..) if is_measured => &mut self.measured_overflows,
            Fault::Underflow(..) => &mut self.underflows,
            Fault::Overflow(..) => &mut self.overflows,
            Fault::Target(_) if fault.rule() == Rule::Advice => &mut self.advice,
            Fault::Violation(..) | Fault::Target(_) => &mut self.violations,
        }
    }
}

struct Episode {
    fault: Fault,
    first: Place,
    last: Place,
    access_units: u64,
    /// The first access unit after `last`.
    resumed: Option<Place>,
    worst: u64,
}

impl Episode {
    fn is_intermittent(&self) -> bool {
        self.fault.rule().definition().is_intermittent
    }
}

/// Which kinds of fault have an open episode. A feed can have one fault for days, and all the other
/// checks that it passes must not have to look through the episodes for that.
#[derive(Clone, Copy, Default)]
struct OpenKinds {
    /// Of the faults that end as soon as their check passes. Several may share a bit.
    lasting: u64,
    has_intermittent: bool,
}

impl OpenKinds {
    fn bit(fault: Fault) -> u64 {
        let index = match fault {
            Fault::Violation(rule, _) => rule as u32,
            Fault::Target(_) => u64::BITS - 3,
            Fault::Underflow(..) => u64::BITS - 2,
            Fault::Overflow(..) => u64::BITS - 1,
        };
        1u64.rotate_left(index)
    }

    fn with(self, episode: &Episode) -> Self {
        match episode.is_intermittent() {
            true => Self { has_intermittent: true, ..self },
            false => Self { lasting: self.lasting | Self::bit(episode.fault), ..self },
        }
    }
}

fn elapsed(from: Place, to: Place) -> u64 {
    to.running_time.saturating_sub(from.running_time).max(0) as u64
}

pub(crate) struct Findings {
    pub codec: Codec,
    pub reports: Vec<Report>,
    pub counts: Counts,
    open: Vec<Episode>,
    kinds: OpenKinds,
    remarked: Vec<Remark>,
}

impl Findings {
    pub fn new(codec: Codec) -> Self {
        Self {
            codec,
            reports: Vec::new(),
            counts: Counts::default(),
            open: Vec::new(),
            kinds: OpenKinds::default(),
            remarked: Vec::new(),
        }
    }

    pub fn active(&self) -> usize {
        self.open.iter().filter(|episode| episode.fault.rule() != Rule::Advice).count()
    }

    /// `evidence` is asked for only if this begins an episode.
    fn fail(
        &mut self,
        fault: Fault,
        place: Place,
        amount: u64,
        evidence: impl FnOnce() -> FaultDetail,
    ) {
        let count = self.counts.of(fault);
        let Some(episode) = self.open.iter_mut().find(|episode| episode.fault == fault) else {
            count.access_units += 1;
            count.episodes += 1;
            let episode = Episode {
                fault,
                first: place,
                last: place,
                access_units: 1,
                resumed: None,
                worst: amount,
            };
            self.kinds = self.kinds.with(&episode);
            self.open.push(episode);
            self.reports.push(Report::Began(Began {
                fault,
                place,
                codec: self.codec,
                evidence: evidence(),
            }));
            return;
        };
        episode.worst = episode.worst.max(amount);
        if place.au != episode.last.au {
            count.access_units += 1;
            count.duration = count.duration.saturating_add(elapsed(episode.last, place));
            episode.access_units += 1;
            episode.last = place;
            episode.resumed = None;
        }
    }

    /// Records an overflow or underflow if there is a reading of one, and its absence if not.
    pub fn judge_buffer(&mut self, fault: Fault, place: Place, reading: Option<Reading>) {
        match reading {
            Some(reading) => {
                self.fail(fault, place, reading.amount, move || FaultDetail::Reading(reading))
            }
            None => self.pass(fault, place),
        }
    }

    /// Records whether a rule holds.
    pub fn judge(
        &mut self,
        rule: Rule,
        test: Option<TestId>,
        place: Place,
        holds: bool,
        detail: impl FnOnce() -> String,
    ) {
        match holds {
            true => self.pass(Fault::Violation(rule, test), place),
            false => {
                self.fail(Fault::Violation(rule, test), place, 0, || FaultDetail::Detail(detail()))
            }
        }
    }

    /// Records that a target's constraint is broken. Such a fault is intermittent.
    pub fn breach(&mut self, id: ConstraintId, place: Place, detail: String) {
        self.fail(Fault::Target(id), place, 0, || FaultDetail::Detail(detail));
    }

    fn pass(&mut self, fault: Fault, place: Place) {
        if self.kinds.lasting & OpenKinds::bit(fault) != 0 {
            self.end(fault, place);
        }
    }

    fn end(&mut self, fault: Fault, place: Place) {
        self.close(place, move |episode| {
            episode.fault == fault && !episode.is_intermittent() && episode.last.au != place.au
        });
    }

    /// Ends the intermittent faults that have been quiet long enough. Call for each access unit.
    pub fn advance(&mut self, place: Place) {
        if !self.kinds.has_intermittent {
            return;
        }
        for episode in self
            .open
            .iter_mut()
            .filter(|episode| episode.is_intermittent() && place.au > episode.last.au)
        {
            episode.resumed.get_or_insert(place);
        }
        self.close(place, move |episode| {
            episode.resumed.is_some() && place.au > episode.last.au + QUIET_ACCESS_UNITS
        });
    }

    /// At the end of the stream, ends the faults that its last access unit does not have.
    pub fn settle(&mut self, place: Place) {
        self.close(place, |episode| episode.resumed.is_some());
    }

    /// Ends the faults of a test that the stream no longer signals.
    pub fn retire(&mut self, test: TestId, place: Place) {
        self.close(place, |episode| match episode.fault {
            Fault::Underflow(_, id) | Fault::Overflow(_, id) => {
                id == test && episode.fault.rule().layer() != Layer::Arrival
            }
            Fault::Violation(_, id) => id == Some(test),
            Fault::Target(_) => false,
        });
    }

    /// Ends every fault, as the stream that had them is gone.
    pub fn clear(&mut self, place: Place) {
        self.close(place, |_| true);
        self.remarked.clear();
    }

    fn close(&mut self, place: Place, is_over: impl Fn(&Episode) -> bool + Copy) {
        if self.open.iter().any(is_over) {
            self.report_ends(place, is_over);
        }
    }

    fn report_ends(&mut self, place: Place, is_over: impl Fn(&Episode) -> bool) {
        self.open.retain(|episode| {
            if !is_over(episode) {
                return true;
            }
            let place = episode.resumed.unwrap_or(place);
            let count = self.counts.of(episode.fault);
            count.duration = count.duration.saturating_add(elapsed(episode.last, place));
            self.reports.push(Report::Ended(Ended {
                fault: episode.fault,
                place,
                first_au: episode.first.au,
                access_units: episode.access_units,
                duration: elapsed(episode.first, place),
                worst: episode.worst,
            }));
            false
        });
        self.kinds = self.open.iter().fold(OpenKinds::default(), OpenKinds::with);
    }

    pub fn remark_once(&mut self, au: u64, remark: Remark) {
        if !self.remarked.contains(&remark) {
            self.remarked.push(remark);
            self.reports.push(Report::Remark(au, remark));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hrd::Buffer;
    use crate::syntax::Point;

    #[test]
    fn each_episode_lasts_as_long_as_its_own_fault_whatever_else_is_open() {
        let [first, second] = [0, 1].map(|schedule| TestId { point: Point::Nal, schedule });
        // With how many access units it stays open after its last failure, if it is intermittent.
        let faults = [
            (Fault::Underflow(Buffer::Cpb, first), None),
            (Fault::Underflow(Buffer::Cpb, second), None),
            (Fault::Overflow(Buffer::Cpb, first), None),
            (Fault::Overflow(Buffer::Dpb, first), Some(QUIET_ACCESS_UNITS)),
            (Fault::Violation(Rule::InitialDelayMismatch, Some(first)), None),
            (Fault::Violation(Rule::InitialDelayMismatch, Some(second)), None),
            (Fault::Violation(Rule::MaxPeriodGap, None), None),
            (Fault::Violation(Rule::OutputOrder, None), Some(QUIET_ACCESS_UNITS)),
        ];
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut findings = Findings::new(Codec::H264);
            let (mut last_failures, mut reported) = (faults.map(|_| None), Vec::new());
            for au in 0..2000 {
                let place = Place { au, running_time: 0 };
                for (&(fault, quiet), last) in faults.iter().zip(&mut last_failures) {
                    match random.u32(..100) {
                        0 => {
                            findings.judge_buffer(fault, place, Some(Reading::default()));
                            *last = Some(au);
                        }
                        1..10 => {
                            findings.judge_buffer(fault, place, None);
                            last.take_if(|_| quiet.is_none());
                        }
                        _ => {}
                    }
                    last.take_if(|last| quiet.is_some_and(|quiet| au > *last + quiet));
                }
                findings.advance(place);
                for report in findings.reports.drain(..) {
                    match report {
                        Report::Began(Began { fault, .. }) => reported.push(fault),
                        Report::Ended(Ended { fault, .. }) => {
                            reported.retain(|&open| open != fault)
                        }
                        other => panic!("{other:?}"),
                    }
                }
                for ((fault, _), last) in faults.iter().zip(last_failures) {
                    let open = reported.iter().filter(|&open| open == fault).count();
                    assert_eq!(open, usize::from(last.is_some()), "seed {seed}, {au}: {fault:?}");
                }
            }
        }
    }
}
