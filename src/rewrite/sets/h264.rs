// SPDX-License-Identifier: MPL-2.0

//! seq_parameter_set_data() with new timing and HRD parameters (E.1).

use super::splice::{Result, Splice};
use crate::rewrite::new_params::NewHrdParams;
use crate::syntax::{Mark, Sequence};

pub(super) fn sps(
    splice: &mut Splice,
    sequence: &Sequence,
    new_params: &NewHrdParams,
) -> Result<()> {
    let NewHrdParams { clock, bit_rate, cpb_size, widths, level, .. } = *new_params;
    splice.take(24)?;
    splice.new.u(8, level.profile_idc).u(8, level.constraints >> 8).u(8, level.level_idc);
    splice.copy_to(Mark::Vui)?;
    splice.take(1)?;
    splice.new.flag(true);
    match splice.has(Mark::Timing) {
        true => splice.copy_to(Mark::Timing)?,
        false => _ = splice.new.zeros(4),
    }
    let new = &mut splice.new;
    new.flag(true).u(32, clock.tick.units).u(32, clock.tick.scale).flag(clock.is_fixed);
    // One schedule at the NAL point.
    new.flag(true)
        .ue(0)
        .u(4, bit_rate.scale)
        .u(4, cpb_size.scale)
        .ue(bit_rate.value_minus1)
        .ue(cpb_size.value_minus1)
        .flag(new_params.cbr);
    super::write_widths(new, widths).u(5, widths.time_offset);
    // None at the VCL point, and no low delay.
    new.zeros(2).flag(sequence.has_pic_struct);
    restriction(splice, new_params)
}

fn restriction(splice: &mut Splice, new_params: &NewHrdParams) -> Result<()> {
    let had_one = splice.has(Mark::Restriction)
        && splice.skip_to(Mark::Restriction).and_then(|()| splice.take(1))? == 1;
    splice.new.flag(had_one || new_params.ordering.is_some());
    if had_one {
        splice.copy(1)?;
        splice.copy_limit(new_params.drops_limits)?;
        splice.copy_ue(3)?;
    } else if new_params.ordering.is_some() {
        // No limits on motion vectors or sizes.
        splice.new.flag(true).ue(0).ue(0).ue(15).ue(15);
    }
    match new_params.ordering {
        Some([depth, size]) => _ = splice.new.ue(depth).ue(size),
        None => splice.copy_ue(if had_one { 2 } else { 0 })?,
    }
    Ok(())
}
