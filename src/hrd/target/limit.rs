// SPDX-License-Identifier: MPL-2.0

//! The kinds of limit that targets set, and when each is broken.

use std::fmt::Display;

use super::history::{Facts, is_random_access_point};
use crate::hrd::{Format, HrdTime, LevelId, ParsedAu, ninety_khz, profile_name};
use crate::syntax::{Point, Schedule, Sequence, Structure, Ticks};

/// A size with what may go with it. Frame rates are in thousandths.
pub(super) struct PictureFormat {
    pub size: [u32; 2],
    pub progressive: &'static [u32],
    pub interlaced: &'static [u32],
    pub aspects: &'static [[u32; 2]],
    /// The advised primaries, transfer characteristics and matrix.
    pub colour: [u8; 3],
}

/// Times are in milliseconds, and frame rates in thousandths.
pub(super) enum Limit {
    OtherCodec,
    Profiles(&'static [u8]),
    /// The least and the greatest level_idc.
    Levels(u8, u8),
    /// No higher than the whole stream needs.
    LeastLevel,
    MainTier,
    /// For luma and chroma alike.
    BitDepths(&'static [u32]),

    Sizes(&'static [PictureFormat]),
    RatesOfSize(&'static [PictureFormat]),
    AspectsOfSize(&'static [PictureFormat]),
    ColourOfSize(&'static [PictureFormat]),
    FrameRates(&'static [u32]),
    /// Interlace only with this height, at these rates.
    Interlace(u32, &'static [u32]),
    MeasuredFrameRate(u32),
    /// These sizes have aspect_ratio_idc 14, and all others 1.
    Anamorphic(&'static [[u32; 2]]),
    /// At these sizes, or at all if there are none.
    Colours(&'static [[u8; 3]], &'static [[u32; 2]]),
    LimitedRange,
    PairedFields,
    Constant,

    BitRate(u64),
    /// The signalled size, or else the one that the stream needs.
    CpbSize(i64),
    OneSchedule,
    NoLowDelay,
    InitialDelay(u64),
    MinCompression(u64),

    /// A second of frames, and two up to this bit rate.
    GroupFrames(u64),
    BFrames(u32),
    References(u32),
    /// At this level_idc, so many at least.
    Slices(u8, u32),
    TemporalId(u8),
    RandomAccessInterval(u64),
    MeanRandomAccessInterval(u64),
    IdrInterval(u64),

    Vui,
    ColourDescription,
    PicStructIfInterlaced,
    ForbiddenPicStructs(&'static [u32]),
    Delimiters,
    /// One SPS, of id 0, with up to so many PPS at an I picture. Otherwise one PPS at most.
    SetsOfGroup(u8),
    SetsOfRandomAccess,
    RecoveryPoints,
    KeepsPriorPictures,
    UniformSlices,
    OneLayer,

    RandomAccessIndicator,
    PriorityIndicator,
    ConstantDtsStep,
    RandomAccessDelay(u64),
}

/// How a transport stream carries an access unit. Times are in nanoseconds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Carriage {
    pub is_random_access_point: bool,
    /// Of the packet with its PES header.
    pub has_random_access_indicator: bool,
    pub has_priority_indicator: bool,
    pub has_first_slice: bool,
    /// From its DTS to its PTS.
    pub delay: i64,
    /// From the last DTS to its own, and the step before that.
    pub dts_steps: Option<[i64; 2]>,
}

/// Two ticks of 90 kHz, by which the steps of rounded times differ.
const DTS_ROUNDING: u64 = 22_223;

fn milliseconds(count: u64) -> HrdTime {
    HrdTime::ratio(count, 1000)
}

fn listed<T>(items: impl IntoIterator<Item = T>, name: impl Fn(T) -> String) -> String {
    items.into_iter().map(name).collect::<Vec<_>>().join(", ")
}

/// `what` is the beginning of a sentence.
fn among<T: Copy + PartialEq>(
    what: &str,
    value: T,
    allowed: &[T],
    name: impl Fn(T) -> String,
) -> Option<String> {
    (!allowed.contains(&value)).then(|| {
        format!(
            "{what} {}, and the target takes {}.",
            name(value),
            listed(allowed.iter().copied(), name)
        )
    })
}

fn at_most<T: PartialOrd + Display>(what: &str, value: T, limit: T) -> Option<String> {
    (value > limit).then(|| format!("{what} {value}, and the limit is {limit}."))
}

fn unless(holds: bool, sentence: &str) -> Option<String> {
    (!holds).then(|| sentence.to_owned())
}

fn frame_duration(format: &Format) -> Option<HrdTime> {
    Some(format.timebase?.tick * Ticks(format.sequence.whole_frame_ticks().cast_signed()))
}

fn frame_rate(format: &Format) -> Option<u32> {
    Some((1000.0 / frame_duration(format)?.seconds()).round() as u32)
}

fn rate_name(thousandths: u32) -> String {
    (f64::from(thousandths) / 1000.0).to_string()
}

fn colour_name([primaries, transfer, matrix]: [u8; 3]) -> String {
    format!("{primaries}/{transfer}/{matrix}")
}

fn schedules(sequence: &Sequence) -> impl Iterator<Item = &Schedule> {
    sequence.hrd.iter().flat_map(|hrd| hrd.schedules.iter().flatten())
}

fn change(first: &Sequence, now: &Sequence) -> Option<&'static str> {
    let changes = [
        ("profile or level", first.level != now.level),
        ("size", first.frame_size() != now.frame_size()),
        ("scan", first.tools.has_fields != now.tools.has_fields),
        ("sample aspect", first.appearance.sample_aspect != now.appearance.sample_aspect),
        ("frame rate", first.tick != now.tick),
        ("HRD's rate or size", !schedules(first).eq(schedules(now))),
    ];
    changes.into_iter().find_map(|(what, has_changed)| has_changed.then_some(what))
}

impl Limit {
    /// Says how an access unit breaks it, if it does.
    pub fn breach(&self, au: &ParsedAu, facts: &Facts) -> Option<String> {
        self.breach_in_profile(au.format)
            .or_else(|| self.breach_in_picture_format(au, facts))
            .or_else(|| self.breach_in_buffer(au, facts))
            .or_else(|| self.breach_in_group(au, facts))
            .or_else(|| self.breach_in_signalling(au, facts))
    }

    fn breach_in_profile(&self, Format { sequence, .. }: &Format) -> Option<String> {
        let Sequence { codec, level, appearance, .. } = **sequence;
        match *self {
            Self::OtherCodec => Some(format!("The video is {}.", codec.name())),
            Self::Profiles(allowed) => {
                among("The profile is", level.profile_idc, allowed, |profile_idc| {
                    let level = crate::syntax::Level { profile_idc, ..Default::default() };
                    profile_name(codec, level)
                        .map_or_else(|| format!("number {profile_idc}"), str::to_owned)
                })
            }
            Self::Levels(least, most) => (!(least..=most).contains(&level.level_idc)).then(|| {
                let [own, least, most] = [level.level_idc, least, most]
                    .map(|idc| f64::from(idc) / [10.0, 30.0][codec as usize]);
                format!("The level is {own}, and the target takes {least} to {most}.")
            }),
            Self::MainTier => unless(!level.high_tier, "The tier is High."),
            Self::BitDepths(allowed) => {
                let [luma, chroma] = appearance.bit_depths;
                among("The bit depth is", luma, allowed, |depth| depth.to_string())
                    .or_else(|| unless(luma == chroma, "Luma and chroma differ in bit depth."))
            }
            _ => None,
        }
    }

    fn breach_in_picture_format(&self, au: &ParsedAu, facts: &Facts) -> Option<String> {
        let sequence = &*au.format.sequence;
        let (appearance, is_interlaced) = (&sequence.appearance, sequence.tools.has_fields);
        let size @ [_, height] = sequence.frame_size();
        let own =
            |formats: &'static [PictureFormat]| formats.iter().find(|format| format.size == size);
        let colours = "The primaries, transfer and matrix are";
        match *self {
            Self::Sizes(formats) if own(formats).is_none() => {
                let sizes: Vec<_> = formats.iter().map(|format| format.size).collect();
                among("The size is", size, &sizes, |[width, height]| format!("{width}x{height}"))
            }
            Self::RatesOfSize(formats) => {
                let PictureFormat { progressive, interlaced, .. } = own(formats)?;
                let scans = [(progressive, 'p'), (interlaced, 'i')];
                let rates: Vec<_> = scans
                    .iter()
                    .flat_map(|&(rates, scan)| rates.iter().map(move |&rate| (rate, scan)))
                    .collect();
                let rate = (frame_rate(au.format)?, if is_interlaced { 'i' } else { 'p' });
                among("The frame rate is", rate, &rates, |(rate, scan)| {
                    format!("{}{scan}", rate_name(rate))
                })
            }
            Self::AspectsOfSize(formats) => {
                let aspect = appearance.sample_aspect.unwrap_or([1, 1]);
                among("The sample aspect is", aspect, own(formats)?.aspects, |[across, down]| {
                    format!("{across}:{down}")
                })
            }
            Self::ColourOfSize(formats) => {
                among(colours, appearance.colour?, &[own(formats)?.colour], colour_name)
            }
            Self::FrameRates(rates) => {
                among("The frame rate is", frame_rate(au.format)?, rates, rate_name)
            }
            Self::Interlace(lines, rates) if is_interlaced && height == lines => among(
                "It is interlaced, with a frame rate of",
                frame_rate(au.format)?,
                rates,
                rate_name,
            ),
            Self::Interlace(..) if is_interlaced => {
                Some(format!("It is interlaced, with {height} lines."))
            }
            // Containers round times to a millisecond.
            Self::MeasuredFrameRate(most) => {
                at_most("The frame rate is", facts.measured_rate?.round() as u32, most / 1000)
            }
            Self::Anamorphic(sizes) => {
                let idc = if sizes.contains(&size) { 14 } else { 1 };
                among("The aspect_ratio_idc is", appearance.aspect_ratio_idc, &[idc], |idc| {
                    idc.to_string()
                })
            }
            Self::Colours(allowed, sizes) if sizes.is_empty() || sizes.contains(&size) => {
                among(colours, appearance.colour?, allowed, colour_name)
            }
            Self::LimitedRange => {
                unless(!appearance.is_full_range, "The samples have the full range.")
            }
            Self::PairedFields => {
                let is_due = facts.last?.structure == Structure::FirstField;
                unless(
                    !is_due || au.picture.structure == Structure::SecondField,
                    "The field before lacks its second.",
                )
            }
            Self::Constant => {
                let (first, uses_cabac) = &facts.first;
                let coder =
                    (*uses_cabac != au.picture.coding.uses_cabac).then_some("entropy coder");
                Some(format!(
                    "The {} is not that of the first picture.",
                    change(first, sequence).or(coder)?
                ))
            }
            _ => None,
        }
    }

    fn breach_in_buffer(&self, au: &ParsedAu, facts: &Facts) -> Option<String> {
        let sequence = &*au.format.sequence;
        match *self {
            Self::BitRate(most) => {
                at_most("The bit rate is", schedules(sequence).map(|one| one.bit_rate).max()?, most)
            }
            Self::CpbSize(most) => match schedules(sequence).map(|one| one.cpb_size.0).max() {
                Some(size) => at_most("The CPB size is", size, most),
                None => at_most(
                    "At the highest rate, the bits in the CPB are",
                    facts.needed_cpb.0,
                    most,
                ),
            },
            Self::OneSchedule => {
                let counts = sequence.hrd.as_ref()?.schedules.iter().map(Vec::len);
                at_most("The number of schedules is", counts.max()?, 1)
            }
            Self::NoLowDelay => unless(!au.format.low_delay(), "The HRD is low-delay."),
            Self::InitialDelay(most) => {
                let period = au.picture.sei.period.as_ref()?;
                let delay =
                    Point::BOTH.map(|point| period.at(point, 0).default.delay).into_iter().max()?;
                at_most("The initial delay is", ninety_khz(delay.into()), milliseconds(most))
            }
            Self::MinCompression(ratio) => {
                let time = facts.interval.max(frame_duration(au.format)?);
                let most = au.format.declared.as_ref()?.uncoded_bytes_in(time) / ratio;
                at_most("The picture's size in bytes is", au.extent.nal_unit_bytes, most)
            }
            _ => None,
        }
    }

    fn breach_in_group(&self, au: &ParsedAu, facts: &Facts) -> Option<String> {
        let (sequence, coding) = (&*au.format.sequence, au.picture.coding);
        // Intervals are advised in round seconds, which NTSC rates miss by a thousandth.
        let advised = |what, time: HrdTime, most: u64| {
            at_most(what, time, milliseconds(most))
                .filter(|_| time > milliseconds(most + most / 100))
        };
        match *self {
            Self::GroupFrames(slow) => {
                let is_slow = schedules(sequence)
                    .map(|one| one.bit_rate)
                    .max()
                    .is_some_and(|rate| rate <= slow);
                let most =
                    frame_rate(au.format)?.saturating_add(500) / 1000 * if is_slow { 2 } else { 1 };
                at_most(
                    "The frames since an I picture with an SPS number",
                    facts.group_frames,
                    most,
                )
            }
            Self::BFrames(most) => at_most("The B frames in a row number", facts.b_frames, most),
            Self::References(most) => {
                at_most("The reference frames number", sequence.dpb.max_references, most)
            }
            Self::Slices(level_idc, least) => {
                let count = facts.last.filter(|last| last.level_idc == level_idc)?.slices;
                (count < least).then(|| {
                    format!(
                        "The picture before has {count} of the {least} slices that its level needs."
                    )
                })
            }
            Self::TemporalId(most) => at_most("The TemporalId is", coding.temporal_id, most),
            Self::RandomAccessInterval(most) => at_most(
                "The time since a random access point is",
                facts.since_random_access,
                milliseconds(most),
            ),
            Self::MeanRandomAccessInterval(most) => advised(
                "The mean time between random access points is",
                facts.mean_random_access?,
                most,
            ),
            Self::IdrInterval(most) => {
                advised("The time since an IDR picture is", facts.since_idr, most)
            }
            _ => None,
        }
    }

    fn breach_in_signalling(&self, au: &ParsedAu, facts: &Facts) -> Option<String> {
        let (sequence, picture) = (&*au.format.sequence, au.picture);
        let (coding, sei) = (picture.coding, &picture.sei);
        match *self {
            Self::Vui => unless(
                sequence.appearance.has_vui && sequence.tick.is_some(),
                "There is no VUI with timing.",
            ),
            Self::ColourDescription => {
                unless(sequence.appearance.colour.is_some(), "The VUI gives no colour description.")
            }
            Self::PicStructIfInterlaced if sequence.tools.has_fields => unless(
                sei.pic_struct.is_some() || sei.may_be_lost,
                "An interlaced picture has no pic_struct.",
            ),
            Self::ForbiddenPicStructs(values) => sei
                .pic_struct
                .filter(|value| values.contains(value))
                .map(|value| format!("The pic_struct is {value}.")),
            Self::Delimiters => unless(
                facts.composition?.begins_with_delimiter || sei.may_be_lost,
                "No delimiter begins the access unit.",
            ),
            Self::SetsOfGroup(most) => {
                let (units, what) = (facts.composition?, "The picture's SPS number");
                let most = if units.sps_count > 0 { most } else { 1 };
                at_most("The SPS's id is", picture.sps_id, 0)
                    .or_else(|| at_most(what, units.sps_count, coding.is_intra.into()))
                    .or_else(|| at_most("The picture's PPS number", units.pps_count, most))
            }
            Self::SetsOfRandomAccess if is_random_access_point(picture) && !sei.may_be_lost => {
                let units = facts.composition?;
                let has_sets = (units.vps_count, units.sps_count) == (1, 1) && units.pps_count > 0;
                unless(has_sets, "A random access point does not have one VPS, one SPS and a PPS.")
                    .or_else(|| unless(!units.has_set_after_sei, "A parameter set follows SEI."))
                    .or_else(|| {
                        at_most("A random access point's TemporalId is", coding.temporal_id, 0)
                    })
            }
            Self::RecoveryPoints if coding.has_recovery_point => {
                unless(is_random_access_point(picture), "A predicted picture has a recovery point.")
            }
            Self::KeepsPriorPictures => unless(
                !picture.references.discards_waiting,
                "The no_output_of_prior_pics_flag is set.",
            ),
            Self::UniformSlices => {
                among("The slice_type is", coding.slice_type, &[5, 6, 7], |kind| kind.to_string())
            }
            Self::OneLayer => unless(
                !au.extent.composition.has_other_layer && !sequence.tools.has_extension,
                "There is another layer, or an SPS extension.",
            ),
            _ => None,
        }
    }

    pub fn breach_at_end(&self, declared: LevelId, needed: LevelId) -> Option<String> {
        (matches!(self, Self::LeastLevel) && declared.is_above(needed)).then(|| {
            format!(
                "The level is {}, and {} holds the stream.",
                declared.in_words(),
                needed.in_words()
            )
        })
    }

    pub fn breach_in_carriage(&self, carriage: &Carriage) -> Option<String> {
        match *self {
            Self::ConstantDtsStep => {
                let steps = carriage
                    .dts_steps
                    .filter(|[step, last]| step.abs_diff(*last) > DTS_ROUNDING)?;
                let [step, last] = steps.map(HrdTime::from_nanos);
                Some(format!("The DTS steps by {step}, after a step of {last}."))
            }
            _ if !carriage.is_random_access_point => None,
            Self::RandomAccessIndicator => unless(
                carriage.has_random_access_indicator,
                "A random access point lacks the random_access_indicator.",
            ),
            Self::PriorityIndicator if carriage.has_first_slice => unless(
                carriage.has_priority_indicator,
                "A random access point lacks the elementary_stream_priority_indicator.",
            ),
            Self::RandomAccessDelay(most) => at_most(
                "From a random access point's DTS to its PTS it is",
                HrdTime::from_nanos(carriage.delay),
                milliseconds(most),
            ),
            _ => None,
        }
    }
}
