// SPDX-License-Identifier: MPL-2.0

//! Buffering period and picture timing SEI (D.1.2, D.1.3).

use crate::syntax::bits::{BitReader, Result};
use crate::syntax::picture::{
    BufferingPeriod, InitialDelay, InitialDelays, PictureTiming, Structure, TimingSei,
};
use crate::syntax::sei::Pending;
use crate::syntax::{HrdParameters, Sequence, Ticks};

pub(super) fn read(pending: &Pending, sequence: &Sequence, sei: &mut TimingSei) -> Result<()> {
    *sei = TimingSei { misordered: pending.misordered, ..TimingSei::default() };
    if let Some(mut r) = pending.period.reader() {
        sei.period = sequence.hrd.as_ref().map(|hrd| read_period(&mut r, hrd)).transpose()?;
        sei.unexpected = sei.period.is_none();
    }
    let Some(mut r) = pending.timing.reader() else {
        return Ok(());
    };
    if let Some(hrd) = &sequence.hrd {
        sei.timing = Some(PictureTiming {
            removal_delay: r.u(hrd.widths.removal_delay, "cpb_removal_delay")?.into(),
            output_delay: r.u(hrd.widths.output_delay, "dpb_output_delay")?.into(),
            du_output_delay: None,
        });
    }
    if sequence.has_pic_struct {
        sei.pic_struct = r.u(4, "pic_struct").ok();
    }
    sei.unexpected |= sequence.hrd.is_none() && !sequence.has_pic_struct;
    Ok(())
}

fn read_period(r: &mut BitReader, hrd: &HrdParameters) -> Result<BufferingPeriod> {
    let sps_id = r.ue_max(31, "seq_parameter_set_id")?;
    let mut period = BufferingPeriod { sps_id, ..BufferingPeriod::default() };
    for (delays, schedules) in period.delays.iter_mut().zip(&hrd.schedules) {
        for _ in schedules {
            delays.push(InitialDelays {
                default: InitialDelay::read(r, hrd.widths.initial_delay)?,
                alternative: None,
            });
        }
    }
    Ok(period)
}

/// DeltaTfiDivisor (Table E-6).
pub(super) fn display_ticks(pic_struct: Option<u32>, structure: Structure) -> Ticks {
    Ticks(match (structure, pic_struct) {
        (Structure::FirstField | Structure::SecondField, _) => 1,
        (_, Some(5 | 6)) => 3,
        (_, Some(7)) => 4,
        (_, Some(8)) => 6,
        _ => 2,
    })
}
