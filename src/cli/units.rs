// SPDX-License-Identifier: MPL-2.0

//! Quantities as people type and read them.

/// The largest that the element takes, and that a double holds exactly.
const LARGEST: f64 = (1u64 << 53) as f64;

fn split(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some((number.parse().ok()?, unit.trim()))
}

/// `1,234,567` as `1234567`. Any other comma may be a decimal one, and stays.
fn ungrouped(text: &str) -> String {
    let is_group = |part: &str| part.chars().take_while(char::is_ascii_digit).count() == 3;
    if text.split(',').skip(1).all(is_group) { text.replace(',', "") } else { text.to_owned() }
}

/// Bits, or bits per second.
pub fn parse_amount(text: &str) -> Result<u64, String> {
    let digits = ungrouped(text);
    let amount = split(&digits).and_then(|(number, unit)| {
        let scale = match unit
            .trim_end_matches("/s")
            .trim_end_matches("bps")
            .trim_end_matches("bits")
            .trim_end_matches("bit")
        {
            "" => 1.0,
            "k" | "K" => 1e3,
            "M" | "m" => 1e6,
            "G" | "g" => 1e9,
            _ => return None,
        };
        Some((number * scale).round()).filter(|amount| (1.0..=LARGEST).contains(amount))
    });
    amount
        .map(|amount| amount as u64)
        .ok_or_else(|| "give a positive number of bits, such as 8000000, 8000k or 8M".to_owned())
}

/// Nanoseconds. A bare number is taken only where one reading of it is absurd.
pub fn parse_time(text: &str) -> Result<u64, String> {
    let nanos = split(text).and_then(|(number, unit)| {
        let scale = match unit {
            "s" => 1e9,
            "ms" => 1e6,
            "us" => 1e3,
            "ns" => 1.0,
            "" if text.contains('.') => 1e9,
            "" if number == 0.0 || number >= 1e6 => 1.0,
            _ => return None,
        };
        Some((number * scale).round()).filter(|&nanos| nanos <= LARGEST)
    });
    nanos
        .map(|nanos| nanos as u64)
        .ok_or_else(|| "give a time with its unit, such as 1s or 900ms".to_owned())
}

/// Frames, and the seconds that they last.
pub fn parse_frame_rate(text: &str) -> Result<(u32, u32), String> {
    let (frames, seconds) = match text {
        "23.976" | "23.98" => ("24000", "1001"),
        "29.97" => ("30000", "1001"),
        "59.94" => ("60000", "1001"),
        _ => text.split_once('/').unwrap_or((text, "1")),
    };
    let exact = frames
        .parse()
        .ok()
        .zip(seconds.parse().ok().filter(|&seconds| seconds > 0))
        .map(|(frames, seconds)| gst::Fraction::new(frames, seconds));
    let rate = exact.or_else(|| gst::Fraction::approximate_f64(text.parse().ok()?));
    rate.filter(|rate| rate.numer() > 0 && *rate <= gst::Fraction::new(1000, 1))
        .map(|rate| (rate.numer().unsigned_abs(), rate.denom().unsigned_abs()))
        .ok_or_else(|| "give a rate up to 1000, such as 25 or 30000/1001".to_owned())
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let comma =
        |index: usize| if index > 0 && (digits.len() - index).is_multiple_of(3) { "," } else { "" };
    digits.char_indices().flat_map(|(index, digit)| comma(index).chars().chain([digit])).collect()
}

/// `1 picture`, or `1,234 pictures`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// Rounded down, so that only what is full reads 100%.
pub fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", (part as f64 * 1000.0 / whole.max(1) as f64).floor() / 10.0)
}

pub fn frame_rate(rate: f64) -> String {
    format!("{} frames a second", (rate * 1000.0).round() / 1000.0)
}

pub fn rate(bits_per_second: u64) -> String {
    let (scale, prefix) = if bits_per_second >= 1_000_000 { (1e6, "M") } else { (1e3, "k") };
    format!("{} {prefix}bit/s", (bits_per_second as f64 / scale * 1000.0).round() / 1000.0)
}

/// With every digit, so that it can be passed back.
pub fn exact_rate(bits_per_second: u64) -> String {
    match bits_per_second {
        1_000_000.. if !bits_per_second.is_multiple_of(1000) => {
            format!("{} Mbit/s", bits_per_second as f64 / 1e6)
        }
        _ => rate(bits_per_second),
    }
}

pub fn milliseconds(nanos: i64) -> String {
    format!("{:.*} ms", if nanos.abs() < 1_000_000 { 3 } else { 1 }, nanos as f64 / 1e6)
}

pub fn clock(nanos: i64) -> String {
    let (sign, millis) = (if nanos <= -1_000_000 { "-" } else { "" }, nanos.abs() / 1_000_000);
    format!(
        "{sign}{}:{:02}:{:02}.{:03}",
        millis / 3_600_000,
        millis / 60_000 % 60,
        millis / 1000 % 60,
        millis % 1000
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_take_prefixes_but_not_bytes() {
        assert_eq!(
            ["256000", "256k", "0.256M", "256 kbit/s", "256kbps"].map(parse_amount),
            [const { Ok(256_000) }; 5]
        );
        assert!(
            ["", "0", "-1", "1MB", "1,5M", "1e99"].iter().all(|text| parse_amount(text).is_err())
        );
    }

    #[test]
    fn a_time_that_could_be_seconds_or_nanoseconds_is_refused() {
        assert_eq!(
            ["0.9", "0.9s", "900ms", "900000000"].map(parse_time),
            [const { Ok(900_000_000) }; 4]
        );
        assert!(parse_time("1").is_err() && parse_time("900").is_err());
    }

    #[test]
    fn ntsc_rates_are_exact() {
        assert_eq!(parse_frame_rate("29.97"), Ok((30000, 1001)));
        assert_eq!(parse_frame_rate("12.5"), Ok((25, 2)));
        assert!(["0", "1/0", "-5", "x"].iter().all(|text| parse_frame_rate(text).is_err()));
    }
}
