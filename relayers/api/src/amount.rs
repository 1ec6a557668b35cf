//! Amounts, read and written exactly. No float touches one.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Base units of an asset, or a stake. In JSON it is a decimal string.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Units<T = u64>(pub T);

impl<T: Display> Display for Units<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<T: Display> Serialize for Units<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de, T: FromStr> Deserialize<'de> for Units<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = || de::Error::custom("expected base units as a decimal string, such as \"1500000\"");
        String::deserialize(deserializer).map_err(|_| expected())?.parse().map(Self).map_err(|_| expected())
    }
}

/// Text that is not an amount.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AmountError {
    #[error("amount {0:?} is ambiguous, since a comma can mark thousands or decimals; write 1500 or 1.5")]
    Comma(String),
    #[error("amount {0:?} is not a plain positive number such as 1.5")]
    Malformed(String),
    #[error("amount {text:?} is finer than the asset's {decimals} decimals")]
    TooFine { text: String, decimals: u8 },
    #[error("amount {0:?} is more than an asset can hold")]
    TooLarge(String),
}

/// Splits an amount into its digits before and after the point.
pub fn digits(text: &str) -> Result<(&str, &str), AmountError> {
    let text = text.trim();
    if text.contains(',') {
        return Err(AmountError::Comma(text.into()));
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let mut all = whole.chars().chain(fraction.chars()).peekable();
    if all.peek().is_none() || !all.all(|digit| digit.is_ascii_digit()) {
        return Err(AmountError::Malformed(text.into()));
    }
    Ok((whole, fraction.trim_end_matches('0')))
}

/// Reads `1.5` as base units of an asset with `decimals`.
pub fn parse(text: &str, decimals: u8) -> Result<u64, AmountError> {
    let (whole, fraction) = digits(text)?;
    let width = usize::from(decimals);
    if fraction.len() > width {
        return Err(AmountError::TooFine { text: text.trim().into(), decimals });
    }
    format!("0{whole}{fraction:0<width$}").parse().map_err(|_| AmountError::TooLarge(text.trim().into()))
}

/// Writes base units as people do, with no trailing zeros.
pub fn format(units: impl Into<i128>, decimals: u8) -> String {
    let (units, decimals) = (units.into(), usize::from(decimals));
    let digits = format!("{:0>width$}", units.unsigned_abs(), width = decimals + 1);
    let (whole, fraction) = digits.split_at(digits.len() - decimals);
    let (sign, fraction) = (if units < 0 { "-" } else { "" }, fraction.trim_end_matches('0'));
    format!("{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_read_exactly() {
        assert_eq!(parse("1.5", 6), Ok(1_500_000));
        assert_eq!(parse(" .000001 ", 6), Ok(1));
        assert_eq!(parse("7.", 0), Ok(7));
        assert_eq!(parse("7.000", 0), Ok(7));
        assert_eq!(parse("9007199254.740993", 6), Ok((1 << 53) + 1));
        assert_eq!(parse("1.8446744073709551615", 19), Ok(u64::MAX));
    }

    #[test]
    fn doubtful_amounts_are_refused_with_the_reason() {
        assert!(matches!(parse("1,500", 6), Err(AmountError::Comma(_))));
        assert!(matches!(parse("0.0000001", 6), Err(AmountError::TooFine { .. })));
        assert!(matches!(parse("18446744073709.551616", 6), Err(AmountError::TooLarge(_))));
        for text in ["", ".", "-1", "+1", "1e3", "1.2.3", "1 500", "NaN", "١"] {
            assert!(matches!(parse(text, 6), Err(AmountError::Malformed(_))), "{text}");
        }
    }

    #[test]
    fn what_is_written_reads_back() {
        assert_eq!(format(-1_500_000, 6), "-1.5");
        for (units, decimals) in [(0, 0), (0, 6), (1, 6), (1_000_000, 6), (u64::MAX, 19), (u64::MAX, 0)] {
            assert_eq!(parse(&format(units, decimals), decimals), Ok(units));
        }
    }

    #[test]
    fn json_numbers_are_refused_because_javascript_rounds_them() {
        assert_eq!(serde_json::from_str::<Units>("\"9007199254740993\"").unwrap(), Units((1 << 53) + 1));
        assert!(serde_json::from_str::<Units>("15").unwrap_err().to_string().contains("decimal string"));
    }
}
