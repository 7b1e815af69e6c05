//! Writes a route as a Mermaid flowchart.

use super::step::{Form, Step};

/// Where an arrow begins, and the words on it.
type Exit = (String, Option<&'static str>);

pub(super) fn mermaid(steps: &[Step]) -> String {
    let mut chart = Chart { nodes: vec!["input([input])".to_owned()], ..Chart::default() };
    let exits = chart.scope(steps, vec![("input".to_owned(), None)]);
    chart.nodes.push("output([output])".to_owned());
    chart.connect(&exits, "output");
    let lines = chart.nodes.iter().chain(&chart.arrows);
    lines.fold("flowchart TD\n".to_owned(), |text, line| text + "    " + line + "\n")
}

/// The arrows come last, since naming a node inside a subgraph would move it there.
#[derive(Default)]
struct Chart {
    nodes: Vec<String>,
    arrows: Vec<String>,
}

impl Chart {
    /// Draws a train's or a section's steps, which a short circuit leaves at once.
    fn scope(&mut self, steps: &[Step], entries: Vec<Exit>) -> Vec<Exit> {
        let mut early = Vec::new();
        [self.steps(steps, entries, &mut early), early].concat()
    }

    fn steps(&mut self, steps: &[Step], entries: Vec<Exit>, early: &mut Vec<Exit>) -> Vec<Exit> {
        steps.iter().fold(entries, |entries, step| self.step(step, entries, early))
    }

    fn step(&mut self, step: &Step, entries: Vec<Exit>, early: &mut Vec<Exit>) -> Vec<Exit> {
        let id = format!("s{}", step.index);
        if let Form::Section(section) = &step.form {
            self.nodes.push(format!("subgraph {id} [{}]", quoted(&step.name)));
            let exits = self.scope(&section.steps, entries);
            self.nodes.push("end".to_owned());
            return exits;
        }
        self.nodes.push(format!("{id}{}", shape(step)));
        self.connect(&entries, &id);
        if let Some(undo) = &step.undo {
            self.nodes.push(format!("u{}[/{}/]", step.index, quoted(&undo.name)));
            self.arrows.push(format!("{id} -. undo .-> u{}", step.index));
        }
        let exit = |words| (id.clone(), words);
        early.extend(step.may_end.then(|| exit(Some("Some"))));
        match &step.form {
            Form::Choice(arms) => {
                let untaken =
                    matches!(&arms[..], [only] if only.label == "yes").then(|| exit(Some("no")));
                let taken = arms
                    .iter()
                    .flat_map(|arm| self.steps(&arm.steps, vec![exit(Some(arm.label))], early));
                taken.chain(untaken).collect()
            }
            Form::Parallel(branches) => branches
                .iter()
                .flat_map(|branch| self.steps(branch, vec![exit(None)], early))
                .collect(),
            _ => vec![exit(None)],
        }
    }

    fn connect(&mut self, exits: &[Exit], to: &str) {
        self.arrows.extend(exits.iter().map(|(from, words)| match words {
            Some(words) => format!("{from} -->|{}| {to}", quoted(words)),
            None => format!("{from} --> {to}"),
        }));
    }
}

fn shape(step: &Step) -> String {
    let (open, words, close) = match step.form {
        Form::Sleep => ("([", "wait: ", "])"),
        Form::Signal(_) => ("([", "signal: ", "])"),
        Form::FanOut(_) => ("[[", "for each: ", "]]"),
        Form::Choice(_) => ("{", "", "}"),
        Form::Parallel(_) => ("{{", "", "}}"),
        _ if step.is_stored() => ("[(", "", ")]"),
        _ => ("[", "", "]"),
    };
    format!("{open}{}{close}", quoted(&format!("{words}{}", step.name)))
}

/// Whatever Mermaid or HTML could take for markup is written as its code.
fn quoted(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || " _-:/.,".contains(c);
    let escape = |c: char| if is_plain(c) { c.to_string() } else { format!("#{};", u32::from(c)) };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
