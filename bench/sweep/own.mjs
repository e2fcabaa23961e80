function stepsToOne(start) {
  let steps = 0;
  for (let n = start; n > 1; steps++) n = n % 2 ? 3 * n + 1 : n / 2;
  return steps;
}

export default (item) => {
  let longest = 0;
  for (let n = 1; n <= 1000; n++) longest = Math.max(longest, stepsToOne(100_000 + (item % 100) * 1000 + n));
  return longest;
};
