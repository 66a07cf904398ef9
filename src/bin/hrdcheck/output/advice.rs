// SPDX-License-Identifier: MPL-2.0

//! The likely cause of each fault, from the table in the manual.

use crate::fields::Fields;

const RULES: &str = include_str!("../../../../docs/rules.md");

/// The name of a fault's row.
pub fn name(fault: &Fields) -> String {
    match (fault.text("rule"), fault.text("buffer"), fault.text("arrival")) {
        ("", "cpb", "measured") => format!("measured {}", fault.text("fault")),
        ("", buffer, _) => format!("{} {}", buffer.to_uppercase(), fault.text("fault")),
        (rule, ..) => rule.to_owned(),
    }
}

/// The last two columns: the usual cause, and what to change.
pub fn advice(fault: &Fields) -> Option<[String; 2]> {
    let name = name(fault);
    let mut rows = RULES
        .lines()
        .map(|line| line.split('|').map(|cell| cell.trim().replace('`', "")).collect::<Vec<_>>());
    match rows.find(|cells| cells.get(1) == Some(&name))?.as_slice() {
        [.., cause, remedy, _] => Some([cause.clone(), remedy.clone()]),
        _ => None,
    }
}
