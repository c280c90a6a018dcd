fn main() {
    let _ = varanus::include_varanus!("faulty.sq");
}
