let rate = 1;
export const setRate = (value) => {
  rate = value;
};
export const convert = (amount) => amount * rate;
export class Coin {}
