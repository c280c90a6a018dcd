fn main() {
    let _ = varanus::include_varanus!("nowhere.sq");
}
