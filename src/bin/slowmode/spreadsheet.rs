//! Names as CSV fields that stay text in a spreadsheet.

use std::borrow::Cow;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A spreadsheet shows longer whole numbers with an exponent, and rounds them beyond 15 digits.
const LONGEST_NUMBER: usize = 11;

/// Unless `plain`, a name that a spreadsheet would evaluate or convert gets an apostrophe before it.
pub fn field(name: &str, plain: bool) -> Cow<'_, str> {
    let text: Cow<str> = if !plain && is_at_risk(name) { format!("'{name}").into() } else { name.into() };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\"")).into()
    } else {
        text
    }
}

/// A name that starts with an apostrophe counts too, so that removing one always gives the name back.
pub fn is_at_risk(name: &str) -> bool {
    if is_error_value(name) || name.trim_start().starts_with(['=', '+', '-', '@', '\'', '＝', '＋', '－', '＠']) {
        return true;
    }
    if name.bytes().all(|c| c.is_ascii_digit()) {
        return name.len() > LONGEST_NUMBER || (name.len() > 1 && name.starts_with('0'));
    }
    let letters = name.chars().filter(|c| c.is_alphabetic()).collect::<String>().to_lowercase();
    let is_month = letters.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(&letters));
    let is_number_or_time = !name.starts_with(char::is_alphabetic)
        && ["", "e", "am", "pm", "t", "z", "tz", "tam", "tpm"].contains(&letters.as_str());
    let has_digit = name.contains(|c: char| c.is_ascii_digit());
    (has_digit && (is_month || is_number_or_time))
        || ["true", "false"].iter().any(|word| name.eq_ignore_ascii_case(word))
}

/// Such as #N/A, #DIV/0! and #NAME?, in any language.
fn is_error_value(name: &str) -> bool {
    let is_listed = ["#N/A", "#N/D", "#N/B", "#NV", "#GETTING_DATA"].iter().any(|word| name.eq_ignore_ascii_case(word));
    is_listed || (name.starts_with('#') && name.ends_with(['!', '?'])) || name.starts_with("Err:")
}
