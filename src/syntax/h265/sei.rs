// SPDX-License-Identifier: MPL-2.0

//! Buffering period, picture timing, decoding unit information and nesting SEI (D.2).

use super::Active;
use super::nal_type::NalType;
use crate::syntax::bits::{BitReader, Result, unescape};
use crate::syntax::decoding_units::{MAX_DECODING_UNITS, UnitInfo, UnitPlan};
use crate::syntax::picture::{
    BufferingPeriod, InitialDelay, InitialDelays, PictureTiming, TimingSei,
};
use crate::syntax::sei::{
    self, ACTIVE_PARAMETER_SETS, BUFFERING_PERIOD, DECODING_UNIT_INFO, Kept, Message,
    PICTURE_TIMING, Pending, SCALABLE_NESTING,
};
use crate::syntax::sequence::SubPicture;
use crate::syntax::{HrdParameters, Sequence, Ticks};

/// The timing messages for one operation point.
#[derive(Default)]
struct Scope {
    pending: Pending,
    unit_info: Kept,
}

impl Scope {
    fn accept(&mut self, message: Message) -> Result<()> {
        match message.kind {
            ACTIVE_PARAMETER_SETS => Ok(()),
            DECODING_UNIT_INFO => self.unit_info.keep(message),
            _ => self.pending.accept(message),
        }
    }
}

/// The messages since the last slice.
#[derive(Default)]
pub(super) struct Messages {
    whole_stream: Scope,
    /// The nested messages for the sub-layers under test.
    subset: Scope,
    pub has_recovery_point: bool,
}

impl Messages {
    /// Reads a prefix SEI NAL unit. Returns whether it times the whole stream.
    pub fn read(&mut self, body: &[u8], temporal_id: u8, subset: Option<u8>) -> Result<bool> {
        let mut has_timing = false;
        sei::Messages(&unescape(body)).try_for_each(|message| match subset {
            Some(subset) if message.kind == SCALABLE_NESTING => {
                let mut r = BitReader::plain(message.payload);
                if read_nesting(&mut r, temporal_id, subset)? {
                    let mut nested =
                        sei::Messages(&message.payload[message.payload.len() - r.remaining()..]);
                    nested.try_for_each(|nested| self.subset.accept(nested))?;
                }
                Ok(())
            }
            _ => {
                self.has_recovery_point |= message.kind == sei::RECOVERY_POINT;
                has_timing |=
                    matches!(message.kind, BUFFERING_PERIOD | PICTURE_TIMING | DECODING_UNIT_INFO);
                self.whole_stream.accept(message)
            }
        })?;
        Ok(has_timing)
    }

    pub fn clear(&mut self) {
        self.has_recovery_point = false;
        for scope in [&mut self.whole_stream, &mut self.subset] {
            scope.pending.clear();
            scope.unit_info.clear();
        }
    }

    fn scope(&self, active: &Active) -> &Scope {
        if active.subset.is_some() { &self.subset } else { &self.whole_stream }
    }

    pub fn timing(
        &self,
        active: &Active,
        kind: NalType,
        wants_alternative: bool,
        sei: &mut TimingSei,
        plan: &mut UnitPlan,
    ) -> Result<()> {
        let (pending, sequence) = (&self.scope(active).pending, &active.sequence);
        *sei = TimingSei { misordered: pending.misordered, ..TimingSei::default() };
        if let Some(mut r) = pending.period.reader() {
            let read = |hrd| read_period(&mut r, hrd, kind, wants_alternative);
            sei.period = sequence.hrd.as_ref().map(read).transpose()?;
            sei.unexpected = sei.period.is_none();
        }
        let Some(mut r) = pending.timing.reader() else {
            return Ok(());
        };
        if sequence.has_pic_struct {
            sei.pic_struct = Some(r.u(4, "pic_struct")?);
            r.skip(3, "source_scan_type")?;
        }
        if let Some(hrd) = &sequence.hrd {
            let mut timing = read_delays(&mut r, hrd, plan)?;
            if let Ok(Some((_, Some(delay)))) = self.unit_info(active) {
                timing.du_output_delay = Some(delay);
            }
            sei.timing = Some(timing);
        }
        // An empty message is what x265 leaves when it has nothing to say.
        sei.unexpected |= sequence.hrd.is_none() && !sequence.has_pic_struct && r.has_more();
        Ok(())
    }

    /// decoding_unit_info(), with its output delay if it has one.
    pub fn unit_info(&self, active: &Active) -> Result<Option<(UnitInfo, Option<Ticks>)>> {
        let sub_picture = active.sequence.hrd.as_ref().and_then(|hrd| hrd.sub_picture.as_ref());
        let Some((mut r, sub_picture)) = self.scope(active).unit_info.reader().zip(sub_picture)
        else {
            return Ok(None);
        };
        let mut info =
            UnitInfo { index: r.ue_max(MAX_DECODING_UNITS, "decoding_unit_idx")?, lead: None };
        if !sub_picture.in_picture_timing {
            info.lead = Some(
                r.u(sub_picture.increment_width, "du_spt_cpb_removal_delay_increment")?.into(),
            );
        }
        let has_delay = r.flag("dpb_output_du_delay_present_flag")?;
        let delay =
            has_delay.then(|| r.u(sub_picture.output_delay_width, "pic_spt_dpb_output_du_delay"));
        Ok(Some((info, delay.transpose()?.map(Ticks::from))))
    }
}

/// Reads the head of scalable_nesting(), and returns whether it applies to the base layer's
/// sub-layers up to `subset`.
fn read_nesting(r: &mut BitReader, temporal_id: u8, subset: u8) -> Result<bool> {
    let is_for_subsets = r.flag("bitstream_subset_flag")?;
    let wanted = u32::from(subset) + 1;
    let mut applies = false;
    if r.flag("nesting_op_flag")? {
        let has_default = r.flag("default_op_flag")?;
        applies = has_default && temporal_id == subset;
        for _ in u32::from(has_default)..=r.ue_max(1023, "nesting_num_ops_minus1")? {
            applies |=
                (r.u(3, "nesting_max_temporal_id_plus1")?, r.ue("nesting_op_idx")?) == (wanted, 0);
        }
    } else if !r.flag("all_layers_flag")? {
        applies = r.u(3, "nesting_no_op_max_temporal_id_plus1")? == wanted;
        for _ in 0..=r.ue_max(63, "nesting_num_layers_minus1")? {
            applies &= r.u(6, "nesting_layer_id")? == 0;
        }
    }
    r.align();
    Ok(is_for_subsets && applies)
}

fn read_period(
    r: &mut BitReader,
    hrd: &HrdParameters,
    kind: NalType,
    wants_alternative: bool,
) -> Result<BufferingPeriod> {
    let widths = hrd.widths;
    let sps_id = r.ue_max(15, "bp_seq_parameter_set_id")?;
    let mut period = BufferingPeriod { sps_id, ..BufferingPeriod::default() };
    let has_irap_parameters =
        hrd.sub_picture.is_none() && r.flag("irap_cpb_params_present_flag")?;
    let offsets = match has_irap_parameters {
        true => [
            r.u(widths.removal_delay, "cpb_delay_offset")?,
            r.u(widths.output_delay, "dpb_delay_offset")?,
        ],
        false => [0; 2],
    };
    let is_concatenated = r.flag("concatenation_flag")?;
    let delta =
        Ticks::from(r.u(widths.removal_delay, "au_cpb_removal_delay_delta_minus1")?) + Ticks(1);
    period.concatenation = is_concatenated.then_some(delta);
    let has_alternative = has_irap_parameters || hrd.sub_picture.is_some();
    for (delays, schedules) in period.delays.iter_mut().zip(&hrd.schedules) {
        for _ in schedules {
            delays.push(InitialDelays {
                default: InitialDelay::read(r, widths.initial_delay)?,
                alternative: has_alternative
                    .then(|| InitialDelay::read(r, widths.initial_delay))
                    .transpose()?,
            });
        }
    }
    let asks_for_alternative = r.has_more() && r.flag("use_alt_cpb_params_flag")?;
    period.uses_alternative = has_irap_parameters
        && match kind {
            NalType::BLA_W_RADL | NalType::BLA_N_LP => true,
            NalType::BLA_W_LP | NalType::CRA => wants_alternative || asks_for_alternative,
            _ => false,
        };
    if period.uses_alternative {
        [period.cpb_delay_offset, period.dpb_delay_offset] = offsets.map(Ticks::from);
    }
    Ok(period)
}

fn read_delays(
    r: &mut BitReader,
    hrd: &HrdParameters,
    plan: &mut UnitPlan,
) -> Result<PictureTiming> {
    let mut timing = PictureTiming {
        removal_delay: Ticks::from(r.u(hrd.widths.removal_delay, "au_cpb_removal_delay_minus1")?)
            + Ticks(1),
        output_delay: r.u(hrd.widths.output_delay, "pic_dpb_output_delay")?.into(),
        du_output_delay: None,
    };
    if let Some(sub_picture) = &hrd.sub_picture {
        timing.du_output_delay =
            Some(r.u(sub_picture.output_delay_width, "pic_dpb_output_du_delay")?.into());
        if sub_picture.in_picture_timing {
            read_unit_list(r, sub_picture, plan).inspect_err(|_| plan.listed.clear())?;
        }
    }
    Ok(timing)
}

fn read_unit_list(r: &mut BitReader, sub_picture: &SubPicture, plan: &mut UnitPlan) -> Result<()> {
    let read_increment = |r: &mut BitReader| {
        Ok(Ticks::from(r.u(sub_picture.increment_width, "du_cpb_removal_delay_increment_minus1")?)
            + Ticks(1))
    };
    let last = r.ue_max(MAX_DECODING_UNITS - 1, "num_decoding_units_minus1")?;
    let common =
        r.flag("du_common_cpb_removal_delay_flag")?.then(|| read_increment(r)).transpose()?;
    for index in 0..=last {
        let nal_units = u64::from(r.ue("num_nalus_in_du_minus1")?) + 1;
        let increment =
            if index == last { Ticks(0) } else { common.map_or_else(|| read_increment(r), Ok)? };
        plan.listed.push((nal_units, increment));
    }
    // C-13 counts backwards from the last unit.
    let mut lead = Ticks(0);
    for (_, increment) in plan.listed.iter_mut().rev() {
        lead = lead + *increment;
        *increment = lead;
    }
    Ok(())
}

/// DeltaToDivisor (Table E.7) times the elemental duration.
pub(super) fn display_ticks(pic_struct: Option<u32>, sequence: &Sequence) -> Ticks {
    let repeats = match pic_struct {
        Some(3 | 4 | 7) => 2,
        Some(5 | 6 | 8) => 3,
        _ => 1,
    };
    Ticks::from(repeats * sequence.frame_ticks)
}
