fn main() {
    let _ = varanus::include_varanus!("sound.sq", insde = 2);
}
