//! Names for what a calibrated experiment adds.

/// `wanted`, made safe for a formula and a spreadsheet, and different from every name taken.
pub fn fresh(wanted: &str, taken: &mut Vec<String>) -> String {
    let cleaned: String = wanted
        .trim()
        .chars()
        .filter(|c| *c != '`' && !c.is_control())
        .collect();
    let mut name = if cleaned.starts_with(['=', '+', '-', '@', '#', '"']) {
        format!("x{cleaned}")
    } else {
        cleaned
    };
    while taken.contains(&name) {
        name.push('_');
    }
    taken.push(name.clone());
    name
}
