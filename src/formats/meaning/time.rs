//! Units of time and their epochs, such as `hours since 2020-01-01 06:00`, in each of CF's calendars.

use super::ratio::Ratio;

/// The seconds in a unit. Months and years have no one length.
fn seconds(unit: &str) -> Option<Ratio> {
    Some(match unit {
        "weeks" | "week" | "W" => Ratio(604_800, 1),
        "days" | "day" | "d" | "D" => Ratio(86_400, 1),
        "hours" | "hour" | "hrs" | "hr" | "h" => Ratio(3600, 1),
        "minutes" | "minute" | "mins" | "min" => Ratio(60, 1),
        "seconds" | "second" | "secs" | "sec" | "s" => Ratio::ONE,
        "milliseconds" | "millisecond" | "msec" | "ms" => Ratio(1, 1000),
        "microseconds" | "microsecond" | "usec" | "us" => Ratio(1, 1_000_000),
        "nanoseconds" | "nanosecond" | "ns" => Ratio(1, 1_000_000_000),
        _ => return None,
    })
}

/// The seconds in the unit of a NumPy date, such as `10s`.
pub(super) fn numpy_unit(label: &str) -> Option<Ratio> {
    let unit = label.trim_start_matches(|c: char| c.is_ascii_digit());
    let count = if unit.len() == label.len() { 1 } else { label[..label.len() - unit.len()].parse().ok()? };
    seconds(if unit == "m" { "min" } else { unit })?.times(Ratio(count, 1))
}

/// A day's number, and the name of the count that it is in. Real calendars share the Julian day.
fn day_number([year, month, day]: [i128; 3], calendar: &str) -> Option<(i128, &'static str)> {
    const BEFORE: [i128; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    let before = *BEFORE.get(usize::try_from(month - 1).ok()?).filter(|_| (1..=31).contains(&day))?;
    // A leap day counts from March on.
    let leaps = |period: i128| (year - i128::from(month < 3)).div_euclid(period);
    let julian = 365 * year + leaps(4) + before + day;
    Some(match calendar {
        "360_day" => (360 * year + 30 * month + day, "360"),
        "noleap" | "365_day" => (365 * year + before + day, "365"),
        "all_leap" | "366_day" => (365 * year + leaps(1) + before + day, "366"),
        // Some of these calendars have a year 0, and some do not.
        _ if year < 1 => return None,
        "julian" => (julian, "julian"),
        "standard" | "gregorian" if [year, month, day] < [1582, 10, 15] => (julian, "real"),
        "standard" | "gregorian" | "proleptic_gregorian" => (julian - leaps(100) + leaps(400) + 2, "real"),
        _ => return None,
    })
}

/// The seconds in `hours:minutes:seconds`, of which the last may be left out.
fn clock(text: &str) -> Option<Ratio> {
    let parts: Vec<_> = text.split(':').collect();
    let mut parts = (parts.len() <= 3).then_some(parts)?.into_iter().zip([3600, 60, 1]);
    parts.try_fold(Ratio::ZERO, |sum, (part, unit)| sum.plus(Ratio::parse(part)?.times(Ratio(unit, 1))?))
}

/// An epoch in seconds, and the count that it is in.
fn epoch(text: &str, calendar: &str) -> Option<(Ratio, &'static str)> {
    let text = text.trim().trim_end_matches("UTC").trim_end_matches('Z').trim_end();
    let (date, time) = text.split_once(['T', ' ']).unwrap_or((text, "0"));
    let date: Vec<_> = date.split('-').map(|part| part.parse::<i32>().ok().map(i128::from)).collect::<Option<_>>()?;
    let (days, count) = day_number(date.try_into().ok()?, calendar)?;
    let (time, zone) = time.split_at(time.find(['+', '-']).unwrap_or(time.len()));
    let ahead = match zone.split_at_checked(1) {
        None => Ratio::ZERO,
        Some((_, zone)) if zone.len() > 2 && !zone.contains(':') => return None,
        Some((sign, zone)) => clock(zone)?.times(Ratio(if sign == "+" { 1 } else { -1 }, 1))?,
    };
    Some((Ratio(days * 86_400, 1).plus(clock(time.trim())?)?.minus(ahead)?, count))
}

/// The factor and the shift from counts in some units and calendar to those in others.
pub(super) fn between(from: (&str, &str), to: (&str, &str)) -> Option<[Ratio; 2]> {
    let [own, other] = [from, to].map(|(units, calendar)| match units.split_once(" since ") {
        Some((unit, date)) => Some((seconds(&unit.trim().to_lowercase())?, epoch(date, calendar)?)),
        None => Some((seconds(units)?, (Ratio::ZERO, "none"))),
    });
    let ((unit, (start, count)), (their_unit, (their_start, their_count))) = (own?, other?);
    (count == their_count).then_some(())?;
    Some([unit.over(their_unit)?, start.minus(their_start)?.over(their_unit)?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn epochs_are_counted_in_their_own_calendars() {
        let days = |from: &str, to: &str, calendars: [&str; 2]| {
            between((&format!("days since {from}"), calendars[0]), (&format!("days since {to}"), calendars[1]))
                .map(|line| line[1])
        };
        for (calendar, count) in [("standard", 18_322), ("noleap", 18_309), ("all_leap", 18_360), ("360_day", 18_060)] {
            assert_eq!(days("2020-03-01", "1970-1-1 0:0:0.0", [calendar; 2]), Some(Ratio(count, 1)), "{calendar}");
        }
        assert_eq!(days("1582-10-15", "1582-10-04", ["standard"; 2]), Some(Ratio::ONE));
        assert_eq!(days("1-1-1", "1-1-1", ["proleptic_gregorian", "gregorian"]), Some(Ratio(2, 1)));
        assert_eq!(days("2000-01-01T00:00:00Z", "2000-01-01 06:00 +06:00", ["standard"; 2]), Some(Ratio::ZERO));
        assert_eq!(days("2000-01-01", "2000-01-01", ["noleap", "standard"]), None);
        assert_eq!(days("2000-13-01", "2000-01-01", ["standard"; 2]), None);
    }
}
