// SPDX-License-Identifier: MPL-2.0

//! A claim that is not true, or advice that is not followed.

use super::Protocol;
use crate::report::{Fields, Rule, Value};

#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub rule: Rule,
    pub clause: String,
    /// The tag or attribute, as the manifest spells it.
    pub attribute: &'static str,
    pub declared: Option<Value>,
    pub measured: Option<Value>,
    /// Sentences.
    pub detail: String,
    /// What to write in its place.
    pub line: Option<String>,
    /// The number of the first segment that it concerns.
    pub segment: Option<u64>,
    pub remedy: String,
}

impl Finding {
    pub(super) fn new(
        rule: Rule,
        protocol: Protocol,
        attribute: &'static str,
        detail: String,
    ) -> Self {
        let [_, remedy] = rule.advice();
        let clause = rule.definition().clauses[protocol as usize].to_owned();
        Self {
            rule,
            clause,
            attribute,
            declared: None,
            measured: None,
            detail,
            line: None,
            segment: None,
            remedy,
        }
    }

    pub(super) fn with_values(
        self,
        declared: Option<impl Into<Value>>,
        measured: impl Into<Value>,
    ) -> Self {
        Self { declared: declared.map(Into::into), measured: Some(measured.into()), ..self }
    }

    pub(super) fn with_line(self, line: impl Into<String>) -> Self {
        Self { line: Some(line.into()), ..self }
    }

    pub(super) fn at(self, segment: u64) -> Self {
        Self { segment: Some(segment), ..self }
    }

    pub(super) fn into_advice(self) -> Self {
        Self { rule: Rule::Advice, ..self }
    }

    /// The first of several that are alike, with their number.
    pub(super) fn first_of(mut all: impl Iterator<Item = Self>) -> Option<Self> {
        let mut first = all.next()?;
        if let more @ 1.. = all.count() {
            first.detail += &format!(" It happens {} times in all.", more + 1);
        }
        Some(first)
    }

    /// Whether the two are about the same claim, whatever has been measured.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.rule, self.attribute, &self.clause) == (other.rule, other.attribute, &other.clause)
    }

    pub fn fields(&self) -> Fields {
        let [cause, _] = self.rule.advice();
        Fields::new("manifest-violation")
            .field("fault", "violation")
            .field("rule", self.rule.name())
            .field("clause", self.clause.clone())
            .field("attribute", self.attribute)
            .field_if_some("declared", self.declared.clone())
            .field_if_some("measured", self.measured.clone())
            .field_if_some("segment", self.segment)
            .field("detail", self.detail.clone())
            .field_if_some("line", self.line.clone())
            .field("likely-cause", cause)
            .field("remedy", self.remedy.clone())
    }
}
