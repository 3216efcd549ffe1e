import ij.*;
import ij.gui.*;
import ij.io.*;
import ij.process.*;
import java.awt.Color;

/** "make" saves stacks as ImageJ does. Any other arguments are files to describe, a line each. */
public class Stacks {
    static void save(String name, int bits, int channels) {
        ImagePlus image = IJ.createHyperStack(name, 40, 32, channels, 3, 1, bits);
        for (int plane = 1; plane <= image.getStackSize(); plane++) {
            ImageProcessor pixels = image.getStack().getProcessor(plane);
            pixels.add(20 * plane);
            pixels.noise(5);
            image.getStack().setSliceLabel("plane " + plane, plane);
        }
        for (int channel = 1; channel <= channels; channel++) {
            image.setC(channel);
            image.setLut(LUT.createLutFromColor(channel == 1 ? Color.green : Color.magenta));
            image.setDisplayRange(channel, 200);
        }
        image.getCalibration().pixelDepth = 0.5;
        image.getCalibration().setUnit("micron");
        image.setOverlay(new Overlay(new Roi(3, 4, 5, 6)));
        new FileSaver(image).saveAsTiff(name);
    }

    static String describe(ImagePlus image) {
        StringBuilder line = new StringBuilder(java.util.Arrays.toString(image.getDimensions()));
        line.append(image.getCalibration().pixelDepth).append(image.getCalibration().getUnit());
        line.append(image.getOverlay() == null ? "" : image.getOverlay().get(0).getBounds());
        for (LUT table : image.getLuts())
            line.append(" " + table.getRGB(255) + " " + table.min + " " + table.max);
        for (int plane = 1; plane <= image.getStackSize(); plane++)
            line.append(image.getStack().getSliceLabel(plane));
        line.append("|");
        for (int plane = 1; plane <= image.getStackSize(); plane++)
            for (int index = 0; index < image.getWidth() * image.getHeight(); index++)
                line.append(" " + image.getStack().getProcessor(plane).getf(index));
        return line.toString();
    }

    public static void main(String[] names) {
        if (names[0].equals("make")) {
            save("green8.tif", 8, 1);
            save("green16.tif", 16, 1);
            save("hyper16.tif", 16, 2);
            save("hyper32.tif", 32, 2);
        } else {
            for (String name : names) System.out.println(describe(new Opener().openImage(name)));
        }
        System.exit(0);
    }
}
