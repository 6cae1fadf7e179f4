//! Users' text as pdflatex must be given it.

use super::printable::printable;

/// The Greek alphabet from U+03B1 and from U+0391 on. A single letter is a Latin one of the same shape.
const SMALL_GREEK: &str = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi \
                           o pi rho varsigma sigma tau upsilon varphi chi psi omega";
const CAPITAL_GREEK: &str =
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega";

/// Other characters that have a command in mathematics.
const SYMBOLS: [(char, &str); 20] = [
    ('~', r"\sim"),
    ('µ', r"\mu"),
    ('ϵ', r"\epsilon"),
    ('ϑ', r"\vartheta"),
    ('ϕ', r"\phi"),
    ('ϱ', r"\varrho"),
    ('†', r"\dagger"),
    ('−', "-"),
    ('≤', r"\le"),
    ('≥', r"\ge"),
    ('≠', r"\ne"),
    ('≈', r"\approx"),
    ('∞', r"\infty"),
    ('√', r"\surd"),
    ('∆', r"\Delta"),
    ('→', r"\to"),
    ('ᵢ', "_i"),
    ('ⱼ', "_j"),
    ('ₜ', "_t"),
    ('ᵤ', "_u"),
];
const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻";
const SUBSCRIPTS: &str = "₀₁₂₃₄₅₆₇₈₉₊₋";
const SCRIPTED: &str = "0123456789+-";

/// Combining accents, which follow their letter.
const ACCENTS: [(char, &str); 3] = [('\u{302}', "hat"), ('\u{303}', "tilde"), ('\u{304}', "bar")];

/// The letters of Latin Extended-A that the T1 encoding lacks.
const NOT_IN_T1: &str = "ĦħĸĿŀŉŦŧ";

/// What pdflatex has no glyph for is written as its code point.
pub fn latex_text(text: &str) -> String {
    let mut latex = String::with_capacity(text.len());
    let text = printable(text);
    let mut characters = text.chars().peekable();
    while let Some(c) = characters.next() {
        let accent = ACCENTS
            .iter()
            .find(|(accent, _)| characters.peek() == Some(accent));
        let letter = greek(c).or_else(|| c.is_ascii_alphabetic().then(|| c.to_string()));
        if let (Some((_, accent)), Some(letter)) = (accent, letter) {
            characters.next();
            latex += &format!("$\\{accent}{{{letter}}}$");
        } else if let Some(command) = mathematics(c) {
            latex += &format!("${command}$");
        } else {
            push_plain(&mut latex, c);
        }
    }
    latex
}

fn greek(c: char) -> Option<String> {
    let letter = |first: char, names: &'static str| {
        names
            .split(' ')
            .nth((c as usize).checked_sub(first as usize)?)
    };
    let name = letter('α', SMALL_GREEK).or_else(|| letter('Α', CAPITAL_GREEK))?;
    Some(if name.len() == 1 {
        format!("\\mathrm{{{name}}}")
    } else {
        format!("\\{name}")
    })
}

fn mathematics(c: char) -> Option<String> {
    if c.is_ascii_alphanumeric() {
        return None;
    }
    for (scripts, sign) in [(SUPERSCRIPTS, '^'), (SUBSCRIPTS, '_')] {
        if let Some((_, plain)) = scripts
            .chars()
            .zip(SCRIPTED.chars())
            .find(|(script, _)| *script == c)
        {
            return Some(format!("{sign}{plain}"));
        }
    }
    match SYMBOLS.iter().find(|(symbol, _)| *symbol == c) {
        Some((_, command)) => Some((*command).to_owned()),
        None => greek(c),
    }
}

fn push_plain(latex: &mut String, c: char) {
    match c {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => latex.extend(['\\', c]),
        '[' | ']' | '*' | '-' | '`' => latex.extend(['{', c, '}']),
        '\\' => *latex += r"\textbackslash{}",
        '^' => *latex += r"\textasciicircum{}",
        '<' => *latex += r"\textless{}",
        '>' => *latex += r"\textgreater{}",
        '|' => *latex += r"\textbar{}",
        ' '..='ž' | '–' | '—' | '‘' | '’' | '“' | '”' | '€' if !NOT_IN_T1.contains(c) => {
            latex.push(c)
        }
        _ => *latex += &format!("{{[}}U+{:04X}{{]}}", c as u32),
    }
}
