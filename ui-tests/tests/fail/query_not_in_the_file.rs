varanus::include_varanus!(query Third = "sound.sq");

fn main() {
    let _ = Third::query();
}
