// SPDX-License-Identifier: MPL-2.0

//! The VPS and the SPS with new timing and HRD parameters (E.2).

use super::splice::{Result, Splice};
use crate::rewrite::bits::Writer;
use crate::rewrite::new_params::NewHrdParams;
use crate::syntax::{Mark, SetSummary};

pub(super) fn vps(
    splice: &mut Splice,
    summary: &SetSummary,
    new_params: &NewHrdParams,
) -> Result<()> {
    level_and_ordering(splice, summary, new_params)?;
    splice.copy_to(Mark::Timing)?;
    // Where the SPS alone had them, it stays so.
    tick(&mut splice.new, new_params).ue(summary.has_hrd.into());
    if summary.has_hrd {
        hrd_parameters(splice.new.ue(0), summary, new_params);
    }
    splice.skip_to(Mark::AfterHrd)?;
    splice.copy_extension(true)
}

pub(super) fn sps(
    splice: &mut Splice,
    summary: &SetSummary,
    new_params: &NewHrdParams,
) -> Result<()> {
    level_and_ordering(splice, summary, new_params)?;
    splice.copy_to(Mark::Vui)?;
    splice.new.flag(true);
    let had_vui = splice.take(1)? == 1;
    if splice.has(Mark::Timing) {
        splice.copy_to(Mark::Timing)?;
        if splice.has(Mark::AfterHrd) {
            splice.skip_to(Mark::AfterHrd)?;
        }
    } else {
        splice
            .new
            .zeros(6)
            .flag(summary.sequence.as_ref().is_some_and(|sequence| sequence.has_pic_struct))
            .flag(false);
    }
    hrd_parameters(tick(&mut splice.new, new_params).flag(true), summary, new_params);
    if !splice.has(Mark::Restriction) {
        splice.new.flag(false);
        // An SPS that is cut short has no extension either.
        if had_vui {
            splice.new.flag(false);
            return Ok(());
        }
    } else if splice.copy(1)? == 1 {
        splice.copy(3)?;
        splice.copy_ue(1)?;
        splice.copy_limit(new_params.drops_limits)?;
        splice.copy_ue(3)?;
    }
    splice.copy_extension(false)
}

fn level_and_ordering(
    splice: &mut Splice,
    summary: &SetSummary,
    new_params: &NewHrdParams,
) -> Result<()> {
    splice.copy_to(Mark::Profile)?;
    splice.copy(2)?;
    splice.take(1)?;
    splice.new.flag(new_params.level.high_tier);
    splice.copy(85)?;
    splice.take(8)?;
    splice.new.u(8, new_params.level.level_idc);
    splice.copy_to(Mark::Ordering)?;
    let lower = if splice.copy(1)? == 1 { summary.highest_temporal_id } else { 0 };
    for layer in 0..=lower {
        let [size, depth, latency] = [splice.take_ue()? + 1, splice.take_ue()?, splice.take_ue()?];
        let [new_depth, new_size] = match new_params.ordering {
            Some(new) if layer == lower => new,
            Some([new_depth, new_size]) => [depth.min(new_depth), size.min(new_size)],
            None => [depth, size],
        };
        // The limit on latency counts from the depth.
        let latency = if latency == 0 || new_params.drops_limits {
            0
        } else {
            latency.saturating_add(depth).saturating_sub(new_depth).clamp(1, u32::MAX - 1)
        };
        splice.new.ue(new_size - 1).ue(new_depth).ue(latency);
    }
    Ok(())
}

/// With its presence flag, and without a relation to picture order.
fn tick<'a>(new: &'a mut Writer, new_params: &NewHrdParams) -> &'a mut Writer {
    new.flag(true).u(32, new_params.clock.tick.units).u(32, new_params.clock.tick.scale).flag(false)
}

/// One schedule at the NAL point. The lower sub-layers alone have neither its pace nor its filler.
fn hrd_parameters(new: &mut Writer, summary: &SetSummary, new_params: &NewHrdParams) {
    let NewHrdParams { bit_rate, cpb_size, .. } = *new_params;
    super::write_widths(
        new.flag(true).zeros(2).u(4, bit_rate.scale).u(4, cpb_size.scale),
        new_params.widths,
    );
    for layer in 0..=summary.highest_temporal_id {
        let is_highest = layer == summary.highest_temporal_id;
        match new_params.clock.is_fixed && is_highest {
            true => new.flag(true).ue(new_params.frame_ticks - 1),
            false => new.zeros(3),
        };
        new.ue(0)
            .ue(bit_rate.value_minus1)
            .ue(cpb_size.value_minus1)
            .flag(new_params.cbr && is_highest);
    }
}
