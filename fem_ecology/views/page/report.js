for (const slider of document.querySelectorAll(".player input")) {
  const player = slider.closest(".player");
  const frames = JSON.parse(player.querySelector("script").textContent);
  const button = player.querySelector("button");
  const last = frames.length - 1;
  let timer = null;

  const show = (index) => {
    slider.value = index;
    slider.setAttribute("aria-valuetext", frames[index].label);
    player.querySelector("img").src = frames[index].source;
    player.querySelector("output").textContent = frames[index].label;
  };
  const pause = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    show(slider.valueAsNumber + 1);
    if (slider.valueAsNumber === last) pause();
  };
  const play = () => {
    if (slider.valueAsNumber === last) show(0);
    timer = setInterval(advance, Math.min(250, 8000 / frames.length));
    button.textContent = "Pause";
  };

  button.addEventListener("click", () => (timer === null ? play() : pause()));
  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
}
