// SPDX-License-Identifier: MPL-2.0

//! Sends what is written through the CPB's channel, which gives the initial delays and the filler.

use super::new_params::NewHrdParams;
use super::planner::Plan;
use crate::hrd::{Channel, HrdTime, ninety_khz};
use crate::syntax::{Bits, InitialDelay};

/// Only an absurd rate or pause asks for more in one access unit.
const MAX_FILLER_BYTES: u64 = 64 << 20;

#[derive(Default)]
pub(super) struct CpbDelivery {
    /// Absent before the first buffering period, and after a picture has come too late.
    channel: Option<Channel>,
    period: InitialDelay,
    opens_period: bool,
}

impl CpbDelivery {
    /// Returns the delays of a buffering period. `wanted` is for one at which the HRD starts.
    pub fn open_period(
        &mut self,
        plan: &Plan,
        new_params: &NewHrdParams,
        wanted: Option<HrdTime>,
    ) -> InitialDelay {
        let longest = new_params.longest_delay();
        let delay = match &self.channel {
            // Rounded so that an HRD which starts here conforms too: one that pauses may be a little
            // earlier, and one that does not a little later.
            Some(channel) => {
                let left = (plan.removal - channel.free_from).in_units_of(ninety_khz(1));
                if new_params.cbr { left.floor } else { left.ceil }
            }
            None => wanted.map_or(longest.into(), |wanted| wanted.in_units_of(ninety_khz(1)).ceil),
        };
        let coded = delay.clamp(1, longest.into()) as u32;
        if self.channel.is_none() || (new_params.cbr && delay != i64::from(coded)) {
            self.channel =
                Some(Channel { free_from: plan.removal - ninety_khz(coded.into()), start: 0 });
        }
        (self.period, self.opens_period) =
            (InitialDelay { delay: coded, offset: longest - coded }, true);
        self.period
    }

    /// Sends an access unit, and returns the bytes of filler to add: none, or at least `least`.
    pub fn send(&mut self, plan: &Plan, new_params: &NewHrdParams, bytes: u64, least: u64) -> u64 {
        let (schedule, opens_period) =
            (new_params.schedule(), std::mem::take(&mut self.opens_period));
        let Some(channel) = &mut self.channel else {
            return 0;
        };
        let time_for = |bytes| HrdTime::ratio(1, schedule.bit_rate) * Bits::from_bytes(bytes);
        let lead =
            ninety_khz(if opens_period { self.period.delay.into() } else { self.period.sum() });
        let (_, last_bit) =
            channel.send((!schedule.cbr).then(|| plan.removal - lead), time_for(bytes));
        // The CPB is too full exactly if a picture begins to arrive earlier than the time that fills it.
        let next_removal = if schedule.cbr { plan.next_removal } else { None };
        let early_by = next_removal.map(|next| next - ninety_khz(self.period.sum()) - last_bit);
        let filler = match early_by
            .map_or(0, |early_by| early_by.bits_at(schedule.bit_rate).ceil.unsigned().div_ceil(8))
        {
            0 => 0,
            wanted => {
                let room = (plan.removal - ninety_khz(1) - last_bit)
                    .bits_at(schedule.bit_rate)
                    .floor
                    .unsigned()
                    / 8;
                Some(wanted.max(least).min(room).min(MAX_FILLER_BYTES))
                    .filter(|&bytes| bytes >= least)
                    .unwrap_or(0)
            }
        };
        if filler > 0 {
            channel.send(None, time_for(filler));
        }
        self.channel.take_if(|_| last_bit > plan.removal);
        filler
    }
}
