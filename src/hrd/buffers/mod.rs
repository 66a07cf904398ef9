// SPDX-License-Identifier: MPL-2.0

//! Chooses what the buffers count time in: plain integers while those are sure to be exact, and
//! fractions from the first picture on for which they might not be.

mod bank;

use super::cpb::{Context, Test};
use super::time::{Grid, Steps};
use super::{Examined, Gauges, HrdTime, ModelConfig, TestPlan, ninety_khz};
use crate::syntax::{Bits, Ticks};
use bank::Bank;
pub(super) use bank::Beside;

/// No pic_struct shows a picture for more frames.
const MOST_REPEATS: u32 = 3;

pub(super) enum Buffers {
    /// With the bits that may still be sent before an arrival time could be out of range.
    Narrow(Bank<Steps>, Bits),
    Wide(Bank<HrdTime>),
}

macro_rules! either {
    ($buffers:expr, $bank:ident => $action:expr) => {
        match $buffers {
            Buffers::Narrow($bank, _) => $action,
            Buffers::Wide($bank) => $action,
        }
    };
}

impl Default for Buffers {
    fn default() -> Self {
        Self::Wide(Bank::default())
    }
}

/// A grid for all the times that can come of a format, if they are made of nothing but its removal
/// times, its initial delays and its bits.
fn grid_for(bank: &Bank<HrdTime>, input: &Examined, config: &ModelConfig) -> Option<Grid> {
    let (format, tests) = (input.format, bank.tests());
    let is_plain = input.planned.is_signalled()
        && !(format.low_delay() || format.by_unit)
        && config.first_arrival.is_none()
        && config.initial_fullness == Bits::ZERO
        && tests.iter().all(|test| test.plan.supplied_delay.is_none());
    let tick = format.timebase.filter(|_| is_plain && !bank.is_running())?.tick;
    let units = tests.iter().map(Test::bit_time).chain([tick, ninety_khz(1)]);
    let longest_display = tick * Ticks::from(MOST_REPEATS * format.sequence.frame_ticks);
    Grid::holding(input.planned.nominal_removal, units)
        .filter(|grid| grid.count(longest_display).is_some())
}

/// A picture's nominal removal time and output delay, unless its way could take a time out of range.
#[inline]
fn admit(bank: &Bank<Steps>, allowed: &mut Bits, input: &Examined) -> Option<[Steps; 2]> {
    *allowed = *allowed - input.extent.size.nal.high;
    // Only a buffering period moves the buffers' times.
    let has_room = *allowed > Bits::ZERO
        && (input.picture.sei.period.is_none()
            || bank.tests().iter().flat_map(Test::shifts).all(Steps::is_in_range));
    let (grid, planned) = (bank.grid(), input.planned);
    Some([grid.count(planned.nominal_removal)?, grid.count(planned.output_delay)?])
        .filter(|_| has_room)
}

impl Buffers {
    #[cold]
    fn take_wide(&mut self) -> Bank<HrdTime> {
        match std::mem::take(self) {
            Self::Narrow(bank, _) => bank.recount(Grid::default()),
            Self::Wide(bank) => bank,
        }
    }

    pub fn adopt(&mut self, input: &Examined, cx: &mut Context) {
        let mut bank = self.take_wide();
        bank.adopt(input, cx);
        *self = match grid_for(&bank, input, cx.config) {
            Some(grid) => {
                let bank = bank.recount::<Steps>(grid);
                let slowest = bank.tests().iter().map(Test::bit_time).max().unwrap_or_default();
                Self::Narrow(bank, slowest.most_bits())
            }
            None => Self::Wide(bank),
        };
    }

    #[inline]
    pub fn run(&mut self, input: &Examined, beside: Beside, cx: &mut Context) {
        if let Self::Narrow(bank, allowed) = self {
            match admit(bank, allowed, input) {
                Some(times) => return bank.run(input, times, beside, cx),
                None => *self = Self::Wide(self.take_wide()),
            }
        }
        if let Self::Wide(bank) = self {
            bank.run(
                input,
                [input.planned.nominal_removal, input.planned.output_delay],
                beside,
                cx,
            );
        }
    }

    pub fn driver(&self) -> Option<&TestPlan> {
        either!(self, bank => bank.tests().first().map(|test| &test.plan))
    }

    /// When the last access unit had arrived in the driving test.
    pub fn last_arrival(&self, bounded: bool) -> Option<HrdTime> {
        either!(self, bank => bank.tests().first()?.last_arrival(bounded))
    }

    /// The driving test, if the format has low delay.
    pub fn low_delay_driver(&self) -> Option<&Test<HrdTime>> {
        if let Self::Wide(bank) = self { bank.tests().first() } else { None }
    }

    pub fn gauges(&self) -> Vec<(TestPlan, Gauges)> {
        either!(self, bank => bank.gauges())
    }

    pub fn dpb_fullness(&self) -> (u32, u32) {
        either!(self, bank => bank.dpb_fullness())
    }

    pub fn suspect_loss(&mut self) {
        either!(self, bank => bank.suspect_loss())
    }

    pub fn interrupt(&mut self, is_join: bool, cx: &mut Context) {
        either!(self, bank => bank.interrupt(is_join, cx))
    }
}
