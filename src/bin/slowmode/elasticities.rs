//! A gradient in the report, the JSON and a file: the transitions, ranked by their elasticities.

use std::path::Path;

use serde_json::{Value, json};
use slowmode::{Complex64, Kind};

use crate::buffers::{collected, filled};
use crate::failure::Outcome;
use crate::input::Subject;
use crate::output::Output;
use crate::tables;

/// A number, and how it depends on the transitions.
pub struct Sensitivity {
    /// What the number is, in words.
    pub name: String,
    pub value: Complex64,
    /// The number that absolute rewards would give. The elasticities are relative to it.
    pub scale: f64,
    /// The derivative with respect to each transition. Only a complex number has imaginary parts.
    pub re: Vec<f64>,
    pub im: Option<Vec<f64>>,
    pub error: f64,
}

impl Sensitivity {
    fn derivative(&self, jump: usize) -> Complex64 {
        Complex64::new(self.re[jump], self.im.as_ref().map_or(0.0, |im| im[jump]))
    }

    /// A transition without any effect has the elasticity 0, even if the scale is 0.
    fn elasticity(&self, jump: usize, transition: f64) -> Complex64 {
        let change = self.derivative(jump) * transition;
        if change == Complex64::ZERO { Complex64::ZERO } else { change / self.scale }
    }

    fn text(&self, number: Complex64) -> String {
        let Complex64 { re, im } = number;
        if self.im.is_some() { format!("{re:.7e}{im:+.7e}i") } else { format!("{re:.7e}") }
    }

    fn json(&self, number: Complex64) -> Value {
        if self.im.is_some() { json!([number.re, number.im]) } else { number.re.into() }
    }
}

/// Lists the `top` transitions, and writes all of them if there is a `path`.
pub fn report(found: &Sensitivity, top: usize, path: Option<&Path>, subject: &Subject, output: &mut Output) -> Outcome {
    let Subject { chain, labels, .. } = subject;
    let (mut ends, mut transitions) = (filled(chain.jumps(), [0; 2])?, filled(chain.jumps(), 0.0)?);
    let all = (0..chain.states()).flat_map(|from| chain.jumps_from(from).map(move |(to, value)| ([from, to], value)));
    for (jump, (states, value)) in all.enumerate() {
        ends[jump] = states.map(|state| subject.original(state));
        transitions[jump] = value;
    }
    let elasticity = |jump: usize| found.elasticity(jump, transitions[jump]);
    let listed = largest(&collected((0..chain.jumps()).map(|jump| elasticity(jump).norm()))?, top)?;

    output.line("value", format_args!("{} is {}", found.name, found.text(found.value)));
    output.line("gradient", format_args!("error {:.1e}", found.error));
    if chain.kind() == Kind::Weights {
        output.note("the derivatives are with respect to the probabilities that the weights were normalised to");
    }
    let row = |&jump: &usize| {
        let [from, to] = ends[jump].map(|state| labels.shown(state));
        let transition = format!("{:.7e}", transitions[jump]);
        vec![from, to, transition, found.text(found.derivative(jump)), found.text(elasticity(jump))]
    };
    if !listed.is_empty() {
        output.table(&["from", "to", "transition", "derivative", "elasticity"], listed.iter().map(row));
    }
    let entry = |&jump: &usize| {
        json!({
            "from": labels.json(ends[jump][0]),
            "to": labels.json(ends[jump][1]),
            "transition": transitions[jump],
            "derivative": found.json(found.derivative(jump)),
            "elasticity": found.json(elasticity(jump)),
        })
    };
    let largest: Value = listed.iter().map(entry).collect();
    let summary =
        json!({"value": found.json(found.value), "scale": found.scale, "error": found.error, "largest": largest});
    output.set("gradient", summary);

    let Some(path) = path else { return Ok(()) };
    let re = collected((0..chain.jumps()).map(|jump| elasticity(jump).re))?;
    let Some(derivatives_im) = &found.im else {
        let columns = [("transition", &transitions[..]), ("derivative", &found.re), ("elasticity", &re)];
        return tables::write_jumps(&columns, path, subject, output);
    };
    let im = collected((0..chain.jumps()).map(|jump| elasticity(jump).im))?;
    let columns = [
        ("transition", &transitions[..]),
        ("derivative_re", &found.re),
        ("derivative_im", derivatives_im),
        ("elasticity_re", &re),
        ("elasticity_im", &im),
    ];
    tables::write_jumps(&columns, path, subject, output)
}

/// The places of the `count` largest `sizes`, from the largest down. Equal sizes keep their order.
fn largest(sizes: &[f64], count: usize) -> Outcome<Vec<usize>> {
    let order = |a: &usize, b: &usize| sizes[*b].total_cmp(&sizes[*a]).then(a.cmp(b));
    let mut places = collected(0..sizes.len())?;
    if count < places.len() {
        places.select_nth_unstable_by(count, order);
        places.truncate(count);
    }
    places.sort_unstable_by(order);
    Ok(places)
}
